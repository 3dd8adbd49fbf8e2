"""Problems with compiled objectives that use their structure."""
