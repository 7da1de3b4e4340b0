"""Live decoding over the Lab Streaming Layer."""
