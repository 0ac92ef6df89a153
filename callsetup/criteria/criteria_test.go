package criteria_test

import (
	"errors"
	"fmt"
	"log"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/location"
)

func Example() {
	list := []criteria.Criterion{
		criteria.Circle(location.Point{Latitude: 48.14, Longitude: 11.56}, 5000), criteria.Organization("Track, north"),
	}
	text, err := criteria.Format(list)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(text)

	match, err := criteria.Compile(list, directory.Client{User: "sip:ada@rail.example"}, nil)
	if err != nil {
		log.Fatal(err)
	}
	worker := criteria.Candidate{User: &directory.User{Organization: "Track, north"}}
	fmt.Println(match(worker))
	worker.Position = &location.Point{Latitude: 48.15, Longitude: 11.56}
	fmt.Println(match(worker))
	// Output:
	// area=48.14 11.56 5000,org=Track%2C north
	// false
	// true
}

func compile(text string) (criteria.Match, error) {
	list, err := criteria.Parse(text)
	if err != nil {
		return nil, err
	}
	return criteria.Compile(list, directory.Client{}, map[string]criteria.Rule{
		"broken": func(string, directory.Client) (criteria.Match, error) { return nil, nil },
	})
}

// A degree of latitude is 111 km, so the driver is 1,112 m north of 0 0.
var driver = criteria.Candidate{
	User: &directory.User{Organization: "50%, Rail"}, Aliases: []string{"sip:chief@x", "sip:train-12.driver@x"},
	Position: &location.Point{Latitude: 0.01},
}

func TestWhoMeetsWhat(t *testing.T) {
	square := criteria.Polygon(location.Point{Latitude: 1, Longitude: -1}, location.Point{Latitude: 1, Longitude: 1},
		location.Point{Longitude: 1}, location.Point{Longitude: -1})
	for text, want := range map[string]bool{
		"area=0 0 1120": true, "area=0 0 1100": false, "area=0.01 0 5": true, "area=0 0.01 1120": false,
		"area=" + square.Value: true, "area=1 1 1 2 2 2": false,
		"alias=sip:chief@x": true, "alias=sip:chief": false, "alias=*": true, "alias=sip:train-*.driver@*": true,
		"alias=sip:train-*.guard@*": false, "alias=sip:chief@x*x": false, "alias=train-*": false,
		"org=50%25%2C rail": true, "org=Rail": false,
		" org = Rail , org=50%25%2C Rail": true, "area=0 0 9,area=0 0 2000,alias=*": true, "area=0 0 2000,org=Rail": false,
	} {
		match, err := compile(text)
		if err != nil || match(driver) != want || match(criteria.Candidate{}) {
			t.Errorf("%s: want %t for the driver and false for a stranger (%v)", text, want, err)
		}
	}
}

func TestAMemberStaysJustOutsideAnArea(t *testing.T) {
	member := driver
	member.Member = true
	for text, want := range map[string]bool{"area=0 0 1070": true, "area=0 0 1050": false, "area=0.0097 -1 0.0097 1 -1 0": true} {
		if match, _ := compile(text); match(member) != want || match(driver) {
			t.Errorf("%s: want %t for a member, and false for a newcomer", text, want)
		}
	}
}

func TestBadCriteria(t *testing.T) {
	for _, text := range []string{
		"", "org=a,", "=a", "org=%", "org", "speed=9", "broken", "area=1 2", "area=91 0 5", "area=NaN 0 5", "area=0 0 0", "area=0 0 -1",
		"area=0 0 1 1", "area=" + strings.Repeat("1 1 ", 16), strings.Repeat("org=a,", 16) + "org=a", "org=" + strings.Repeat("a", 4096),
	} {
		if _, err := compile(text); !errors.Is(err, criteria.ErrInvalid) {
			t.Errorf("%.40q gives %v", text, err)
		}
	}
	if _, err := criteria.Format([]criteria.Criterion{{Name: "org=a,alias", Value: "*"}}); !errors.Is(err, criteria.ErrInvalid) {
		t.Errorf("a name that holds a second criterion gives %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("area=89.9999 180 50,alias=sip:*-*@x,org=a%2Cb,area=1 1 1 2 2 2")
	f.Fuzz(func(t *testing.T, text string) {
		list, err := criteria.Parse(text)
		if err != nil {
			return
		}
		if written, err := criteria.Format(list); err == nil {
			if again, _ := criteria.Parse(written); len(again) != len(list) {
				t.Fatalf("%q is written as %q", text, written)
			}
		}
		if match, err := compile(text); err == nil {
			match(criteria.Candidate{Position: &location.Point{Latitude: 90}, Member: true, Aliases: driver.Aliases})
		}
	})
}
