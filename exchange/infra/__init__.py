"""Settings, storage, jobs, money, errors and time: what every part of the market stands on."""
