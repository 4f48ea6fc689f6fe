"""What the tests share: a real relay, fakes for what it calls, and bots as child processes."""
