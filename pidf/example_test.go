package pidf_test

import (
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/pidf"
)

// A client publishes the whole set of groups that it wants.
func Example() {
	wanted := pidf.Presence{
		Entity:    "sip:alice@example.org",
		Tuples:    []pidf.Tuple{{ID: "urn:uuid:1", Affiliations: []pidf.Affiliation{{Group: "sip:fire@example.org"}}}},
		PublishID: "a1",
	}
	body, err := wanted.Marshal()
	if err != nil {
		log.Fatal(err)
	}
	got, err := pidf.Parse(body)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(got.Entity, "wants", got.Tuples[0].Affiliations[0].Group)
	// Output: sip:alice@example.org wants sip:fire@example.org
}

func ExampleTupleFilter() {
	filter, err := pidf.TupleFilter("urn:uuid:1", false)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(filter.Filters[0].Include[0], filter.TupleIDs())
	// Output: //pidf:presence/pidf:tuple[@id="urn:uuid:1"] [urn:uuid:1]
}
