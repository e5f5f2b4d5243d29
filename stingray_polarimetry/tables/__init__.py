"""The one reader of users' tables: their files, headings, numbers, units and times."""
