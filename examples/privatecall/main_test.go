package main

func Example() {
	main()
	// Output:
	// refused with 480 "Temporarily Unavailable", warning 110 user declined the call invitation
	// answered; encrypted: true
	// 160 samples from sip:bob@example.org
}
