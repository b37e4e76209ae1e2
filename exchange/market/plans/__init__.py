"""Each publisher's delivery plan, and the settings that it is made with."""
