"""Pictures for the notebooks and reports. Importing a module here loads matplotlib."""
