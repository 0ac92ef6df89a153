package cases

import (
	"fmt"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// This file writes the documents of TS 24.484 and TS 24.481.

func ssUEConfig() string {
	el := sim.El
	return el(`mcptt-UE-configuration xmlns="urn:3gpp:mcptt:mcpttUEConfig:1.0" domain="mcptt.example.org"`,
		el("common", el("private-call", el("Max-Simul-Call-N10", "2")),
			el("MCPTT-Group-Call", el("Max-Simul-Call-N4", "3"), el("Max-Simul-Trans-N5", "5"))),
		el("on-network", el("IPv6Preferred", "false"), el("Relay-Service", "false")))
}

// The rights that the cases use, and those of them that stand in anyExt.
const (
	ssRights = `private-call manual-commencement automatic-commencement force-auto-answer emergency-group-call emergency-private-call
		cancel-group-emergency cancel-private-emergency-call imminent-peril-call cancel-imminent-peril activate-emergency-alert
		cancel-emergency-alert private-call-media-protection private-call-floor-control-protection request-affiliated-groups
		request-to-affiliate-other-users recommend-to-affiliate-other-users private-call-to-any-user regroup private-call-participation
		create-group-broadcast-group create-user-broadcast-group`
	ssLaterRights = `request-private-call-call-back cancel-private-call-call-back request-remote-initiated-ambient-listening
		request-locally-initiated-ambient-listening request-first-to-answer-call request-remote-init-private-call
		request-remote-init-group-call to-receive-private-call-from-any-user`
)

func (u *ue) userProfile() string {
	el := sim.El
	rights := func(names string) (elements string) {
		for name := range strings.FieldsSeq(names) {
			allowed := name != u.denied && (u.Protected || !strings.HasSuffix(name, "-protection"))
			elements += el("allow-"+name, fmt.Sprint(allowed))
		}
		return elements
	}
	entry := func(uri, more string) string {
		return el("entry", el("uri-entry", uri), when(more != "", el("anyExt", more)))
	}
	partner := el("PrivateCall", el("PrivateCallList", el("PrivateCallURI", el("uri-entry", userB),
		el("anyExt", el("PrivateCallKMSURI", el("PrivateCallKMSURI", el("uri-entry", sim.PartnerKMSURI)))))))
	return el(`mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" xmlns:cp="urn:ietf:params:xml:ns:common-policy"`+
		sim.Attr("user-profile-index", "0")+sim.Attr("XUI-URI", userA),
		el("Status", "true"),
		el(`Common index="0"`, el("MCPTTUserID", el("uri-entry", userA)), when(u.partner, partner),
			el("MCPTT-group-call", el("EmergencyAlert", el(`entry entry-info="UseCurrentlySelectedGroup"`, el("uri-entry", groupA))))),
		el(`OnNetwork index="0"`, el("MCPTTGroupInfo", entry(groupA, u.groupRules), when(!u.onlyGroupA, entry(groupB, ""))),
			when(u.groupRules != "", el("ImplicitAffiliations", entry(groupA, ""))),
			el("anyExt", el("RemoteGroupSelectionURIList", entry(userC, "")), el("FunctionalAliasList", entry(ueAlias, u.aliasRules)))),
		el("cp:ruleset", el(`cp:rule id="r"`, el("cp:actions", rights(ssRights), el("anyExt", rights(ssLaterRights))))))
}

func (u *ue) serviceConfig() string {
	el, protected := sim.El, fmt.Sprint(u.Protected)
	resource := func(name string, level priority) string {
		return el(name+"-resource-priority", el("resource-priority-namespace", "mcpttq"), el("resource-priority-priority", ssPriorities[level]))
	}
	return el(`service-configuration-info xmlns="urn:3gpp:ns:mcpttServiceConfig:1.0"`,
		el(`service-configuration-params domain="mcptt.example.org"`,
			el("on-network", el("signalling-protection", el("confidentiality-protection", protected), el("integrity-protection", protected)),
				resource("emergency", emergencyPriority), resource("imminent-peril", perilPriority), resource("normal", normalPriority))))
}

func (u *ue) groupDocument(group, regrouped string) string {
	el := sim.El
	member := func(uri string) string {
		return el("entry"+sim.Attr("uri", uri), el("gi:user-priority", fmt.Sprint(ssFloorPriority)))
	}
	return el("group"+sim.Attr("xmlns", xcapListNamespace)+sim.Attr("xmlns:gi", xcapGroupNamespace), el("list-service"+sim.Attr("uri", group),
		el("list", member(userA), member(userB), member(userC)), regrouped,
		el("gi:on-network-invite-members", "true"), el("gi:protect-media", fmt.Sprint(u.Protected)),
		when(u.shortData, el("gi:mcdata-protect-media", fmt.Sprint(u.Protected))),
		when(u.multiTalker, el("gi:multi-talker-control", "true")+el("gi:max-number-simultaneous-talkers", "2"))))
}
