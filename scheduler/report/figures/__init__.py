"""The figures of plans. Each public function returns one chart."""
