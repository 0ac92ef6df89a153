package xmlext_test

import (
	"encoding/xml"
	"errors"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/xmlext"
)

func ExampleExtra_Find() {
	info, err := mcpttinfo.Parse([]byte(`<mcpttinfo><mcptt-Params><train xmlns="urn:example:rail">IC 512</train></mcptt-Params></mcpttinfo>`))
	if err != nil {
		log.Fatal(err)
	}
	train, ok := info.Extra.Find(xml.Name{Space: "urn:example:rail", Local: "train"})
	fmt.Println(train.Text, ok)
	// Output: IC 512 true
}

func ExampleError() {
	_, err := mcpttinfo.Parse([]byte("<mcpttinfo>\n<mcptt-Params>"))
	fmt.Println(errors.Is(err, xmlext.ErrMalformed))
	fmt.Println(err)
	// Output:
	// true
	// mcpttinfo: line 2: in <mcptt-Params>: not well-formed XML: the document is cut off
}
