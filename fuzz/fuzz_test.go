package fuzz_test

import (
	"bytes"
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/fuzz"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/pidf"
	"github.com/go-mcptt/mcptt/sdp"
)

func errorOf[T any](parse func([]byte) (T, error)) func([]byte) error {
	return func(data []byte) error {
		_, err := parse(data)
		return err
	}
}

// parsers are by media type, or else by kind.
var parsers = map[string]func([]byte) error{
	"floor": errorOf(floor.Parse), "mcpc": errorOf(floor.Parse), "sip": errorOf(callsetup.ParseMessage),
	sdp.ContentType: errorOf(sdp.Parse), mikey.ContentType: errorOf(mikey.Parse),
	mcdata.SignallingContentType: errorOf(mcdata.ParseMessage), mcdata.PayloadContentType: errorOf(mcdata.ParseMessage),
	mcpttinfo.ContentType: errorOf(mcpttinfo.Parse), pidf.ContentType: errorOf(pidf.Parse), location.ContentType: errorOf(location.Parse),
	callsetup.ResourceListsContentType: errorOf(callsetup.ParseResourceLists), callsetup.SettingsContentType: errorOf(callsetup.ParseSettings),
	"application/vnd.3gpp.mcptt-affiliation-command+xml": errorOf(mcpttinfo.ParseAffiliationCommand),
}

func parse(kind fuzz.Kind, c fuzz.Case) error {
	if c.ContentType == "" {
		return parsers[string(kind)](c.Data)
	} else if parsers[c.ContentType] == nil {
		return errors.New("no parser for " + c.ContentType)
	}
	return parsers[c.ContentType](c.Data)
}

func TestCasesAreValidOrNearly(t *testing.T) {
	for _, kind := range fuzz.Kinds() {
		var valid, taken, refused int
		flaws := map[string]bool{}
		for choices := range fuzz.Seeds(400) {
			c := kind.Generate(choices)
			name, _, _ := strings.Cut(c.Flaw, " ")
			flaws[name] = true
			switch err := parse(kind, c); {
			case c.Valid && err != nil:
				t.Errorf("%s %s, %s: %v\n%q", kind, c.Name, c.Flaw, err, c.Data)
			case c.Valid:
				valid++
			case err == nil:
				taken++
			default:
				refused++
			}
			if !bytes.Equal(kind.Generate(choices).Data, c.Data) {
				t.Fatalf("%s: the same choices give another message", kind)
			}
		}
		if min(valid, taken, refused) < 20 || len(flaws) < 8 {
			t.Errorf("%s: %d valid; of the others %d are taken and %d refused; flaws %v", kind, valid, taken, refused, flaws)
		}
		if plain := kind.Generate(nil); !plain.Valid || plain.Flaw != "" || parse(kind, plain) != nil {
			t.Errorf("%s with no choices: %+v", kind, plain)
		}
	}
	if c := fuzz.Kind("rtp").Generate(nil); c.Data != nil {
		t.Errorf("an unknown kind gives %+v", c)
	}
}

// A flaw in an address would have the receiver send to a stranger.
func TestNoCaseNamesAnotherHostOrPort(t *testing.T) {
	hosts := regexp.MustCompile(`(?:@|IP4 |UDP |sip:)([\w.-]+\.[a-z0-9]+(?::\d+)?)[\s;>"<?]|m=(?:audio|application) (\d+) `)
	known := regexp.MustCompile(`^((kms\.)?example\.org|fuzz\.invalid|192\.0\.2\.[12](:5060)?|999\.0\.0\.1|500[02]|0|65536|4294967296)$`)
	for _, kind := range []fuzz.Kind{fuzz.SIP, fuzz.SDP, fuzz.XML} {
		for choices := range fuzz.Seeds(1000) {
			c := kind.Generate(choices)
			for _, found := range hosts.FindAllStringSubmatch(string(c.Data), -1) {
				if !known.MatchString(found[1] + found[2]) {
					t.Errorf("%s, %s: %q", c.Name, c.Flaw, found[0])
				}
			}
		}
	}
}

// FuzzGenerate tries the generators themselves, and this module's parsers on what they make.
func FuzzGenerate(f *testing.F) {
	for choices := range fuzz.Seeds(7) {
		f.Add(choices)
	}
	f.Fuzz(func(t *testing.T, choices []byte) {
		for _, kind := range fuzz.Kinds() {
			if c := kind.Generate(choices); parse(kind, c) != nil && c.Valid {
				t.Errorf("%s %s, %s is refused: %q", kind, c.Name, c.Flaw, c.Data)
			}
		}
	})
}
