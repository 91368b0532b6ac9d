"""The summary, the plots and the HTML pages. They show a record, and run nothing."""
