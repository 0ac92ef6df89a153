package main

func Example() {
	main()
	// Output:
	// 12:02 NonEmergency report at 179.95: triggers ["new cell"], request ""
	// 12:12 NonEmergency report at -179.99: triggers ["ten minutes"], request ""
	// 12:15 NonEmergency report at -179.96: triggers ["harbour"], request ""
	// 12:16 Emergency report at -179.96: triggers [], request "7"
}
