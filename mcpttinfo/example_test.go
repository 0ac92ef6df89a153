package mcpttinfo_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/xmlext"
)

func Example() {
	info := mcpttinfo.Info{RequestURI: "sip:fire@example.org", Emergency: new(true)}
	body, err := info.Marshal()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", body)

	got, err := mcpttinfo.Parse(body)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(got.RequestURI, *got.Emergency, got.Alert == nil)
	// Output:
	// <?xml version="1.0" encoding="UTF-8"?>
	// <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-request-uri type="Normal"><mcpttURI>sip:fire@example.org</mcpttURI></mcptt-request-uri><emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind></mcptt-Params></mcpttinfo>
	// sip:fire@example.org true true
}

func ExampleParse_encrypted() {
	info, err := mcpttinfo.Parse([]byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
		<session-type>chat</session-type>
		<mcptt-request-uri type="Encrypted"><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"/></mcptt-request-uri>
	</mcptt-Params></mcpttinfo>`))
	if err != nil && !errors.Is(err, xmlext.ErrEncrypted) {
		log.Fatal(err)
	}
	fmt.Println(info.SessionType, info.RequestURI, info.Extra.IsEncrypted("mcptt-request-uri"))
	// Output: chat [encrypted] true
}

func ExampleRegroup() {
	body, err := (&mcpttinfo.Regroup{URI: "sip:flood@example.org", Action: mcpttinfo.RegroupRemove}).Marshal()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", body)
	// Output:
	// <?xml version="1.0" encoding="UTF-8"?>
	// <mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params><preconfig-group-id></preconfig-group-id><mcptt-regroup-uri><mcptt-regroup-uri>sip:flood@example.org</mcptt-regroup-uri></mcptt-regroup-uri><regroup-action>remove</regroup-action></mcpttregroup-Params></mcpttregroup>
}
