package explain

import (
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/pidf"
	"github.com/go-mcptt/mcptt/xmlext"
)

type reader func(data []byte) (Node, error)

func read[T any](title string, parse func([]byte) (*T, error)) reader {
	return func(data []byte) (Node, error) {
		value, err := parse(data)
		if err != nil && !errors.Is(err, xmlext.ErrEncrypted) { // encrypted values show as such
			return Node{}, err
		}
		return record(title, value), nil
	}
}

// readerFor goes by the root's local name, so that a wrong namespace gets the error of
// the codec that expected another.
func readerFor(root xml.Name) reader {
	if root.Local == "service-configuration-info" && strings.Contains(root.Space, "mcdata") {
		return read("MCData service configuration", config.ParseMCDataServiceConfig)
	}
	return readers[strings.TrimPrefix(root.Local, "Signed")]
}

var readers = map[string]reader{
	"mcpttinfo":                      read("mcptt-info", mcpttinfo.Parse),
	"command-list":                   read("Affiliation command", mcpttinfo.ParseAffiliationCommand),
	"mcptt-floor-request":            read("Floor request", mcpttinfo.ParseFloorRequest),
	"mcpttregroup":                   read("Regroup", mcpttinfo.ParseRegroup),
	"mcdatainfo":                     read("mcdata-info", mcdata.ParseInfo),
	"presence":                       read("Presence (PIDF)", pidf.Parse),
	"filter-set":                     read("Presence filter", pidf.ParseFilterSet),
	"location-info":                  read("Location information", location.Parse),
	"mcptt-mbms-usage-info":          read("MBMS usage information", mbms.Parse),
	"mcptt-mbs-usage-info":           read("MBS usage information", mbms.Parse),
	"resource-lists":                 read("Resource lists", callsetup.ParseResourceLists),
	"poc-settings":                   read("Service settings (poc-settings)", callsetup.ParseSettings),
	"conference-info":                read("Conference information", callsetup.ParseConference),
	"group":                          read("Group document", config.ParseGroup),
	"document":                       read("Group management operation (GMOP)", config.ParseGroupOperation),
	"GKTPs":                          read("Group key transport", config.ParseGroupKeys),
	"mcptt-UE-initial-configuration": read("UE initial configuration", config.ParseInitialConfig),
	"mcptt-UE-configuration":         read("UE configuration", config.ParseUEConfig),
	"mcptt-user-profile":             read("User profile", config.ParseUserProfile),
	"service-configuration-info":     read("Service configuration", config.ParseServiceConfig),
	"mcdata-UE-configuration":        read("MCData UE configuration", config.ParseMCDataUEConfig),
	"mcdata-user-profile":            read("MCData user profile", config.ParseMCDataUserProfile),
	"xcap-diff":                      read("xcap-diff", config.ParseXCAPDiff),
	"xcap-error":                     read("XCAP conflict", config.ParseXCAPConflict),
	"KmsRequest":                     read("KMS request", kms.ParseRequest),
	"KmsResponse":                    read("KMS response", kms.ParseResponse),
	"signatures":                     readSignatures,
}

func (d *decoder) document(data []byte) Node {
	root, err := xmlio.Sniff(data)
	if err != nil {
		return d.fault(err)
	}
	read := readerFor(root)
	if read == nil && d.depth == 0 {
		return d.fault(fmt.Errorf("the root element is %.200q in namespace %.200q, which is no MCPTT document", root.Local, root.Space))
	} else if read == nil {
		read = readOther // SIP carries other people's XML too
	}
	n, err := read(data)
	if err != nil {
		return d.fault(err)
	}
	if root.Local == "resource-lists" {
		if lists, _ := callsetup.ParseResourceLists(data); lists != nil {
			if found := d.referrals(lists.Lists); found != nil {
				n.add(Node{Key: "referred_requests", List: true, Children: found})
			}
		}
	}
	return n
}

func readOther(data []byte) (Node, error) {
	tree, err := xmlio.ParseTree(data)
	return record("XML document", tree), err
}

// readSignatures lists the parts that an mcptt-signed body covers.
func readSignatures(data []byte) (Node, error) {
	tree, err := xmlio.ParseTree(data)
	signed := Node{Key: "signed_parts", List: true}
	var walk func(xmlext.Element)
	walk = func(e xmlext.Element) {
		for _, a := range e.Attr {
			if e.Name.Local == "Reference" && a.Name.Local == "URI" {
				signed.add(leaf("", a.Value))
			}
		}
		for _, child := range e.Children {
			walk(child)
		}
	}
	walk(tree)
	return titled("Signatures", signed), err
}
