package mcdata_test

import (
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/mcdata"
)

func Example() {
	part, err := mcdata.Text("Gate 4").MarshalBinary()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("% x\n", part)

	m, err := mcdata.ParseMessage(part)
	if err != nil {
		log.Fatal(err)
	}
	if data, ok := m.(*mcdata.Data); ok {
		fmt.Printf("%v: %s\n", data.Payloads[0].Type, data.Payloads[0].Content)
	}
	// Output:
	// 03 01 78 00 07 01 47 61 74 65 20 34
	// text: Gate 4
}

func ExampleParseInfo() {
	info, err := mcdata.ParseInfo([]byte(`<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
		<request-type>group-sds</request-type>
		<mcdata-request-uri type="Normal"><mcdataURI>sip:fire@example.org</mcdataURI></mcdata-request-uri>
	</mcdata-Params></mcdatainfo>`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(info.RequestType, info.RequestURI)
	// Output: group-sds sip:fire@example.org
}
