"""A package of compiled modules. All of them are private."""
