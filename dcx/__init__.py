"""Minimise g(x) - h(x), with g smooth and h convex, and end where no descent direction remains."""

from pkgutil import extend_path

# In a checkout this folder hides the installed package, which holds the compiled modules.
__path__ = extend_path(__path__, __name__)
