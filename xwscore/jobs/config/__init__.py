"""What a job asks for, checked before any file is opened."""
