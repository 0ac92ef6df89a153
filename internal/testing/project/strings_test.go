package project

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mbms"
)

func readsBack[T fmt.Stringer](t *testing.T, parse func(string) (T, error), values ...T) {
	t.Helper()
	for _, want := range values {
		if got, err := parse(want.String()); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%T %q reads as %#v, %v", want, want, got, err)
		}
	}
}

// Each type that has a String, and a Parse that takes text, reads what it prints.
func TestParseReadsWhatStringWrites(t *testing.T) {
	readsBack(t, mbms.ParseTMGI, mbms.TMGI{},
		mbms.TMGI{Service: 0xffffff, MCC: "001", MNC: "01"}, mbms.TMGI{Service: 1, MCC: "310", MNC: "026"})
	readsBack(t, func(text string) (floor.PLMN, error) {
		mcc, mnc, _ := strings.Cut(text, "-")
		return floor.ParsePLMN(mcc, mnc)
	}, floor.PLMN{0x00, 0xf1, 0x10}, floor.PLMN{0x13, 0x60, 0x20})
	readsBack(t, callsetup.ParseResourcePriority, callsetup.ResourcePriority{}, callsetup.ResourcePriority{Queue: true, Level: 15})
	readsBack(t, callsetup.ParseAddress,
		callsetup.Address{URI: "tel:+15550100"},
		callsetup.Address{Name: `Crew "7" <a;b>, \`, URI: "sip:a@x;transport=tcp?h=v",
			Params: callsetup.Params{{Name: "lr"}, {Name: "+sip.instance", Value: `"<urn:uuid:1;2>"`}}})
	readsBack(t, config.ParsePath, config.ServiceConfigPath(), config.GroupKeysPath("sip:a/b@x;p=1"),
		config.UserProfilePath("sip:é %@x", 255), config.InitialConfigPath("urn:uuid:1"), config.NewGroupPath("sip:a@x", "~~"))
}
