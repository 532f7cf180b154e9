"""The places where circuits run, each behind the one interface `Provider`."""
