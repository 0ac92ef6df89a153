package main

func Example() {
	main()
	// Output:
	// sip:alice@example.org calls sip:fire@example.org
	// sip:alice@example.org declares an emergency
	// the last speech was from sip:alice@example.org
}
