"""Tables and charts as text, HTML, CSV, Excel and image files."""
