"""The command line. It holds no science of its own."""
