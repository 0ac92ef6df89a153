package config_test

import (
	"fmt"
	"testing"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/xmlio/xmltest"
)

// A kind is one kind of document.
type kind struct {
	name   string
	schema string // under reference/xsd, beside that of Release 18; empty if there is no other
	check  func(*testing.T)
	fuzz   func(*testing.F, ...string)
	// samples returns the least that the schema accepts, and documents that use every field.
	samples func(*testing.T) [][]byte
}

// describe takes one choice for each way in which the schema lets a full document be filled.
func describe[T any](name, schema string, parse func([]byte) (*T, error), marshal func(*T) ([]byte, error), minimal T, choices ...func(*T)) kind {
	body := xmltest.Body[T]{Parse: parse, Marshal: marshal, Fields: fieldSamples, Values: []any{
		config.Allowed, config.Denied, config.Proceed, config.Abandon, config.EntryInfo("UsePreConfigured"),
		config.Point{Longitude: -90, Latitude: 0}, config.Point{Longitude: 45, Latitude: 0},
		config.Polygon{Corners: []config.Point{{}, {Longitude: 45}, {Longitude: -90}}},
	}}
	return kind{name, schema, body.Check, body.Fuzz, func(t *testing.T) [][]byte {
		docs := [][]byte{body.Encode(t, &minimal)}
		if choices == nil {
			return append(docs, body.Encode(t, body.Full()))
		}
		for _, choose := range choices {
			full := body.Full()
			choose(full)
			docs = append(docs, body.Encode(t, full))
		}
		return docs
	}}
}

var fieldSamples = map[string][]any{
	"GroupRule.ID": {"a"}, "UserRule.ID": {"a"}, "TAC": {"35209900"}, "Serials": {"176148"}, "Low": {"100000"}, "High": {"199999"},
	"PriorityLevels": {uint16(16)}, "ProSeID": {[]byte{1, 2, 3, 4, 5, 6}},
}

func numberGroupRules(g *config.Group) {
	for i := range g.Rules {
		g.Rules[i].ID = fmt.Sprint("rule", i)
	}
}

// oneShape gives each area of a profile a polygon, an arc or a motion, and each rule its own ID.
func oneShape(u *config.UserProfile) {
	choose := func(c *config.LocationCriteria) {
		c.Enter = []config.Area{{Polygon: c.Enter[0].Polygon}, {Arc: c.Enter[1].Arc}}
		for i := range c.Exit {
			c.Exit[i].Arc, c.Exit[i].Polygon = nil, nil
		}
	}
	for _, group := range u.Groups {
		for _, rule := range append(group.Affiliate, group.Deaffiliate...) {
			for i := range rule.Locations {
				choose(&rule.Locations[i])
			}
		}
	}
	for _, alias := range u.FunctionalAliases {
		choose(alias.Activate)
		choose(alias.Deactivate)
	}
	for i := range u.Rules {
		u.Rules[i].ID = fmt.Sprint("rule", i)
	}
}

var kinds = []kind{
	describe("group", "driver/group.xsd", config.ParseGroup, (*config.Group).Marshal, config.Group{URI: fire}, numberGroupRules),
	describe("keys", "driver/group.xsd", config.ParseGroupKeys, (*config.GroupKeys).Marshal, config.GroupKeys{}),
	describe("operation", "driver/group.xsd", config.ParseGroupOperation, (*config.GroupOperation).Marshal,
		config.GroupOperation{GetWithoutMembers: true},
		func(o *config.GroupOperation) {
			numberGroupRules(o.Regroup)
			*o = config.GroupOperation{Regroup: o.Regroup}
		},
		func(o *config.GroupOperation) { *o = config.GroupOperation{RegroupCheck: o.RegroupCheck} },
		func(o *config.GroupOperation) { *o = config.GroupOperation{RegroupNotification: o.RegroupNotification} },
		func(o *config.GroupOperation) { *o = config.GroupOperation{CreatedETag: o.CreatedETag} }),
	describe("initial", "3gpp/ue-init-config.xsd", config.ParseInitialConfig, (*config.InitialConfig).Marshal,
		config.InitialConfig{Domain: "example.org"}),
	describe("ue", "3gpp/mcptt-ue-config-24484-v19.6.0.xsd", config.ParseUEConfig, (*config.UEConfig).Marshal,
		config.UEConfig{GroupPriorities: []config.GroupPriority{{Group: fire}}}),
	describe("profile", "3gpp/mcptt-user-profile-24484-v19.4.0.xsd", config.ParseUserProfile, (*config.UserProfile).Marshal,
		config.UserProfile{XUI: alice}, oneShape),
	describe("service", "", config.ParseServiceConfig, (*config.ServiceConfig).Marshal,
		config.ServiceConfig{Domain: "example.org", OnNetwork: &config.OnNetwork{}}),
	describe("diff", "ietf/xcap-diff.xsd", config.ParseXCAPDiff, (*config.XCAPDiff).Marshal, config.XCAPDiff{}),
	describe("conflict", "ietf/xcap-error.xsd", config.ParseXCAPConflict, (*config.XCAPConflict).Marshal,
		config.XCAPConflict{NotValid: &config.Cause{}},
		func(c *config.XCAPConflict) { *c = config.XCAPConflict{NotWellFormed: c.NotWellFormed} },
		func(c *config.XCAPConflict) { *c = config.XCAPConflict{Constraint: c.Constraint} },
		func(c *config.XCAPConflict) { *c = config.XCAPConflict{NotUnique: c.NotUnique} }),
	describe("mcdata-ue", "", config.ParseMCDataUEConfig, (*config.MCDataUEConfig).Marshal, config.MCDataUEConfig{}),
	describe("mcdata-profile", "", config.ParseMCDataUserProfile, (*config.MCDataUserProfile).Marshal, config.MCDataUserProfile{}),
	describe("mcdata-service", "", config.ParseMCDataServiceConfig, (*config.MCDataServiceConfig).Marshal,
		config.MCDataServiceConfig{Domain: "example.org"}),
}

func TestEveryDocumentKeepsThePromisesOfABody(t *testing.T) {
	for _, k := range kinds {
		t.Run(k.name, k.check)
	}
}

func fuzzKind(f *testing.F, name string) {
	for _, k := range kinds {
		if k.name == name {
			k.fuzz(f)
		}
	}
}

func FuzzGroup(f *testing.F)         { fuzzKind(f, "group") }
func FuzzInitialConfig(f *testing.F) { fuzzKind(f, "initial") }
func FuzzUserProfile(f *testing.F)   { fuzzKind(f, "profile") }
func FuzzServiceConfig(f *testing.F) { fuzzKind(f, "service") }
