"""What the tests of several files share. No test file imports another."""
