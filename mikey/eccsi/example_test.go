package eccsi_test

import (
	"crypto/rand"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/mikey/eccsi"
)

func Example() {
	alice := []byte("2026-12\x00tel:+447700900123\x00")

	// The KMS publishes its public key and gives Alice her signing key.
	master, err := eccsi.GenerateMasterKey(rand.Reader)
	if err != nil {
		log.Fatal(err)
	}
	key, err := master.Issue(rand.Reader, alice)
	if err != nil {
		log.Fatal(err)
	}

	signature, err := key.Sign(rand.Reader, []byte("engine 7 on scene"))
	if err != nil {
		log.Fatal(err)
	}

	// A verifier needs only the public key and Alice's identifier.
	kms := master.PublicKey()
	fmt.Println(kms.Verify(alice, []byte("engine 7 on scene"), signature))
	fmt.Println(kms.Verify(alice, []byte("engine 8 on scene"), signature))
	// Output:
	// <nil>
	// eccsi: invalid signature
}
