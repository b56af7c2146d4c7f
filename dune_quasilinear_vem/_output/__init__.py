"""What a run leaves behind: progress lines, pictures, VTU files and the result folder."""
