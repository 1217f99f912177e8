"""The only code that talks to a Zuora tenant: mirroring its funds, and depleting them there."""
