package main

func Example() {
	main()
	// Output:
	// sip:train-4711@rail.example raises an emergency; in the call: 1
	// sip:train-815@rail.example passes kilometre 4
	// it is in the emergency call of sip:train-4711@rail.example; encrypted: true
	// its driver hears sip:ada@rail.example
	// sip:train-815@rail.example backs away to kilometre 6
	// it is out of the call
}
