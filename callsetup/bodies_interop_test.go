//go:build interop

package callsetup_test

import (
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

func TestSmallBodiesAreSchemaValid(t *testing.T) {
	withExtensions := reference.Release18(t, "24.379_7.4.1.2.2", "24.379_10.1.3.6.1.2")
	for schema, docs := range map[string][][]byte{
		"ietf/resource-lists.xsd":  {listsBody.Encode(t, nil), listsBody.Encode(t, listsBody.Full())},
		"ietf/poc-settings.xsd":    {settingsBody.Encode(t, nil), settingsBody.Encode(t, settingsBody.Full())},
		"ietf/conference-info.xsd": {conferenceBody.Encode(t, nil), conferenceBody.Encode(t, conferenceBody.Full())},
	} {
		for _, doc := range docs {
			reference.ValidateXML(t, schema, doc)
			withExtensions(doc)
		}
	}
}

func TestSmallBodiesOfOtherImplementations(t *testing.T) {
	read := func(name string) []byte { return reference.Read(t, "interop/xml", name+".xml") }
	for name, want := range map[string]callsetup.ResourceEntry{
		"alishir-invite":         {URI: "sip:mcptt-group-A@mcptt-server.ex.test", CopyControl: "to"},
		"mcop":                   {URI: "sip:bob@example.org", CopyControl: "to"},
		"openmcx-invite-private": {URI: "sip:bob.mcptt@mcx.test"},
	} {
		listsBody.Want(t, read("resource-lists-"+name), &callsetup.ResourceLists{Lists: []callsetup.ResourceList{{Entries: []callsetup.ResourceEntry{want}}}})
	}
	for name, want := range map[string]callsetup.ClientSettings{
		"ella": {ClientID: "urn:uuid:00000000-0000-1000-8000-0123456789ab", AnswerMode: "manual", UserProfileIndex: new(uint32(2)), Multiplexing: new(true)},
		"openmcx-publish-poc-settings": {
			ClientID: "urn:uuid:8034b521-39ae-47bd-b7bf-aaa7a6a316ef", AnswerMode: "automatic", UserProfileIndex: new(uint32(0)), Multiplexing: new(false),
		},
		"vectorcore-publish": {ClientID: "smoke", AnswerMode: "automatic"},
	} {
		settingsBody.Want(t, read("poc-settings-"+name), &callsetup.Settings{Clients: []callsetup.ClientSettings{want}})
	}
	const alice, bob = "sip:alice@mcptt.example.com", "sip:bob@mcptt.example.com"
	conferenceBody.Want(t, read("conference-info-ella"), &callsetup.Conference{
		Entity: "sip:group1@mcptt.example.com", State: "full", Version: new(uint32(1)), Users: []callsetup.ConferenceUser{
			{Entity: alice, Roles: []string{"dispatcher"}, Endpoints: []callsetup.ConferenceEndpoint{
				{Entity: alice, Status: "connected", FunctionalAlias: "sip:dispatch-1@mcptt.example.com"},
			}},
			{Entity: bob, Endpoints: []callsetup.ConferenceEndpoint{{Entity: bob, Status: "pending"}}},
		},
	})
}
