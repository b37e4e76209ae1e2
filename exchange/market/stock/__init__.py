"""What is still for sale once holds and bookings have their due, and at what prices."""
