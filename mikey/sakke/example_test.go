package sakke_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/mikey/sakke"
)

func Example() {
	bob := []byte("2026-12\x00tel:+447700900123\x00")

	// The KMS publishes its public key and gives Bob his receiver key.
	master, err := sakke.GenerateMasterKey(rand.Reader)
	if err != nil {
		log.Fatal(err)
	}
	key, err := master.Issue(bob)
	if err != nil {
		log.Fatal(err)
	}

	// Alice needs only the public key and Bob's identifier.
	secret := make([]byte, 16)
	rand.Read(secret)
	data, err := master.PublicKey().Encapsulate(bob, secret)
	if err != nil {
		log.Fatal(err)
	}

	received, err := key.Decapsulate(data)
	fmt.Println(len(data), bytes.Equal(received, secret), err)
	// Output: 273 true <nil>
}

// A client checks the key material that its KMS sent as it loads it.
func ExampleNewReceiverKey() {
	master, _ := sakke.GenerateMasterKey(rand.Reader)
	issued, _ := master.Issue([]byte("bob"))
	z, rsk := master.PublicKey().Bytes(), issued.Bytes()

	kms, err := sakke.NewPublicKey(z)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(sakke.NewReceiverKey(kms, []byte("bob"), rsk))
	_, err = sakke.NewReceiverKey(kms, []byte("carol"), rsk)
	fmt.Println(err)
	// Output:
	// sakke.ReceiverKey(hidden) <nil>
	// sakke: invalid key: receiver key was not issued for this identifier by this KMS
}
