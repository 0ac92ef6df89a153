package main

func Example() {
	main()
	// Output:
	// A call begins on unicast.
	// The server announces a bearer.
	//   join 239.1.1.1:5000
	//   report listening on 000001 in 001-01 []
	// It maps the group to the bearer.
	//   join 239.1.1.1:5002
	//   report listening on 000001 in 001-01 [sip:call-1@example.org]
	// It repeats that.
	// For a moment, speech comes both ways.
	//   play packet 7
	//   play packet 8
	//   play packet 9
	// The bearer falls silent.
	//   leave 239.1.1.1:5002
	//   report not-listening on 000001 in 001-01 [sip:call-1@example.org]
}
