"""From a relaxation to a whole plan, and to a proof."""
