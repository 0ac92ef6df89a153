package aka_test

import (
	"bytes"
	"fmt"

	"github.com/go-mcptt/mcptt/callsetup/aka"
)

func Example() {
	keys := aka.NewKeys([16]byte{0x46, 0x5b}, [16]byte{0xcd, 0xc2})
	challenge, expected := keys.Challenge([16]byte{1, 2, 3}, 32, 0) // use a random RAND

	sim := &aka.SoftSIM{Keys: keys}
	answer, err := sim.Authenticate(challenge)
	fmt.Println(bytes.Equal(answer.RES, expected.RES), sim.Sequence, err)
	// Output: true 32 <nil>
}
