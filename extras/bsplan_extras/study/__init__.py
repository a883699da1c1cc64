"""What a study does beyond the paper: single maps, measurements, and earlier releases' folders."""
