"""What every layer stands on: the runs, their domain, and numerics that nothing else can alter."""
