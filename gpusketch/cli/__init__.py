"""The gpusketch command. `app` declares it, and imports each job only when that is run."""
