package mikey_test

import (
	"crypto/rand"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/mikey"
)

// Alice sends Bob the key of a private call. Package kms supplied their keyrings.
func Example() {
	pck, err := mikey.NewKey(rand.Reader, mikey.PCK)
	if err != nil {
		log.Fatal(err)
	}
	message, err := aliceRing.Seal(rand.Reader, now, pck, mikey.Envelope{To: "sip:bob@example.org"})
	if err != nil {
		log.Fatal(err)
	}

	var guard mikey.ReplayGuard // one for all calls
	want := mikey.Expected{Purpose: mikey.PCK, From: []string{"sip:alice@example.org"}, Replays: &guard}
	opened, err := bobRing.Accept(now, message, want)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(opened.Key.ID.Purpose(), "from", opened.From.URI)
	_, err = bobRing.Accept(now, message, want)
	fmt.Println("again:", err)
	fmt.Println("same SRTP key:", opened.Key.SRTP(mikey.CSInitiator).Key == pck.SRTP(mikey.CSInitiator).Key)
	// Output:
	// PCK from sip:alice@example.org
	// again: mikey: message was seen before
	// same SRTP key: true
}

// Each member of a group talks under a key of their own, which listeners derive from
// the MKI in the packet.
func ExampleKey_ListenerSRTP() {
	gmk, err := mikey.NewKey(rand.Reader, mikey.GMK)
	if err != nil {
		log.Fatal(err)
	}
	talker := gmk.TalkerSRTP("sip:alice@example.org")
	listener, ok := gmk.ListenerSRTP(talker.MKI)
	fmt.Println(ok, listener.Key == talker.Key, listener.Key == gmk.TalkerSRTP("sip:bob@example.org").Key)
	// Output: true true false
}

func ExampleParse() {
	data, err := mikey.Unwrap([]byte("a=key-mgmt:mikey ARoFARoLDA0AAQAA7U6owAAAAAA="))
	if err != nil {
		log.Fatal(err)
	}
	m, err := mikey.Parse(data)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(m.CSBID.Purpose(), m.CSBID)
	for _, p := range m.Payloads {
		if t, ok := p.(mikey.Timestamp); ok {
			fmt.Println(t.Time())
		}
	}
	// Output:
	// PCK 1a0b0c0d
	// 2026-03-01 12:00:00 +0000 UTC
}
