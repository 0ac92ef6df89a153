package participating_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// validateInfo is set where the schemas are at hand.
var validateInfo = func(testing.TB, []byte) {}

// sentValid is sent, and judges each mcptt-info.
func (r *rig) sentValid(texts ...string) {
	r.Helper()
	r.sent(texts...)
	for _, o := range r.last {
		if o, ok := o.(participating.SendRequest); ok {
			if part, ok := o.Request.Body.Find(mcpttinfo.ContentType); ok {
				validateInfo(r.TB, part.Data)
			}
		}
	}
}

const (
	transferRequest = "ext:request-type=transfer-private-call-request "
	forwardRequest  = "ext:request-type=forward-private-call-request "
)

// farMessage is a MESSAGE of the partner's controlling function (TS 24.379 11.1.8.4, 11.1.9.4).
func farMessage(params, ext string) string {
	return "MESSAGE sip:mcptt@host SIP/2.0" + farHeader + "\nP-Asserted-Identity: <sip:cf@far>" + farInfo(params+"<anyExt>"+ext+"</anyExt>")
}

func farPrivateCall(header, ext string) string {
	return "INVITE sip:mcptt@host SIP/2.0" + farHeader + hostFocus + header + farSDP +
		farInfo("<session-type>private</session-type>"+hostNames+"<anyExt>"+ext+"</anyExt>")
}

func TestTransferAndForwardingNeedRights(t *testing.T) {
	r := newRig(t, func(u *directory.User) { u.Rights.TransferCall, u.Rights.ForwardCall = false, false })
	r.expect(r.request("a", "MESSAGE", info("mcptt-called-party-id=sip:x "+transferRequest), to("sip:b")), "a 403 170")
	r.expect(r.request("a", "MESSAGE", info(forwardRequest+"ext:forwarding-target-orig-id=sip:x"), to("sip:b")), "a 403 173")
	r.expect(r.request("b", "INVITE", offer(), info(privateCall+"ext:call-transfer-ind=true"), to("sip:x")), "b 403 170")
	r.expect(r.request("b", "INVITE", offer(), info(privateCall+"ext:call-forwarding-ind=true"), to("sip:x")), "b 403 173")

	r = newRig(t, func(u *directory.User) { u.TransferTargets = []string{"sip:chief"} })
	r.expect(r.request("a", "MESSAGE", info("mcptt-called-party-id=sip:x "+transferRequest), to("sip:b")), "a 403 170")
	toChief := info("mcptt-called-party-id=sip:chief " + transferRequest + "ext:call-to-functional-alias-ind=true")
	r.expect(r.request("a", "MESSAGE", toChief, to("sip:b")), "a 403 145")
	r.holders["sip:chief"] = []directory.Client{client("b"), client("x")}
	r.expect(r.request("a", "MESSAGE", toChief, to("sip:b")), "b MESSAGE")
	r.sentValid(">sip:x<", "!sip:chief", "call-to-functional-alias-ind>false<")
}

func TestAPartnerTransfersOurUser(t *testing.T) {
	r := newPeerRig(t, func(u *directory.User) { u.Contacts = []string{farUser} })
	transferred := func(target string) participating.Event {
		return r.request("a", "INVITE|Replaces: c1;from-tag=f;to-tag=t", offer(), info(privateCall+"ext:call-transfer-ind=true"), to(target))
	}
	r.expect(r.far(farMessage(hostNames+uriElement("mcptt-called-party-id", "sip:b"),
		"<request-type>transfer-private-call-request</request-type><replaces-header-value>c1;f;t</replaces-header-value>")), "a MESSAGE")
	r.sentValid("transfer-private-call-request", ">sip:b<", ">c1;f;t<")
	r.expect(r.respond("a", 200), "far 200")
	r.expect(transferred("sip:x"), "a 403 170")
	r.expect(transferred("sip:b"), "b INVITE")
	r.sentValid("Replaces: c1;from-tag=f;to-tag=t\r\n", "call-transfer-ind>true<")
	outcome := info("ext:response-type=forwarding-private-call-response ext:forwarding-call-outcome=fail")
	r.expect(r.request("a", "MESSAGE", outcome, to(farUser)), "far MESSAGE")
	r.sentValid(">forward-private-call-response<")
	r.now = r.now.Add(2 * time.Minute)
	r.expect(transferred("sip:b"), "a 403 170")
}

func TestAReplacesValueStaysOneHeader(t *testing.T) {
	r := newPeerRig(t)
	r.do(r.far(farPrivateCall("", "<call-transfer-ind>true</call-transfer-ind>"+
		"<replaces-header-value>c1&#13;&#10;Subject: x;from-tag=f;to-tag=t</replaces-header-value>")))
	r.sentValid("call-transfer-ind", "!Replaces", "!Subject")
}

func TestWeForwardAPartnersCall(t *testing.T) {
	const earlier = "<entry><uri-entry>sip:z@far</uri-entry></entry>"
	r := newPeerRig(t, func(u *directory.User) { u.Forwarding = &directory.Forwarding{Target: "sip:b"} })
	r.expect(r.far(farPrivateCall("", "")), "far 480 175; far MESSAGE")
	r.sentTo("sip:pf@far")
	r.sentValid(`"175 call is forwarded"`, ">forward-private-call-request<", "forwarding-reason>immediate<", "forwarded-by-mcptt-id>sip:a<",
		"forwarding-target-orig-id>sip:b<", "forwarding-target-id>sip:b<", "forwarding-target-is-functional-alias>false<", ">"+farUser+"<")
	five := earlier + earlier + earlier + earlier + earlier
	r.expect(r.far(farPrivateCall("", "<forwarding-immediate-list>"+five+"</forwarding-immediate-list>")), "far 403 174")

	r = newPeerRig(t, func(u *directory.User) { u.Forwarding = &directory.Forwarding{Target: "sip:b", NoAnswer: true} })
	r.expect(r.far(farPrivateCall("\nAnswer-Mode: Manual", "")), "a INVITE")
	r.expect(r.after(19*time.Second), "")
	r.do(r.after(time.Second))
	r.sentValid("SIP/2.0 480", "175 call is forwarded", "forwarding-reason>no-answer<")
	r.expect(r.far(farPrivateCall("\nAnswer-Mode: Manual", "<forwarding-other-list>"+earlier+"</forwarding-other-list>")), "a INVITE")
	r.do(r.after(20 * time.Second))
	r.sent("SIP/2.0 403", "174 maximum", "!"+string(callsetup.MethodMessage))
}

// Its MESSAGE names neither a calling user nor a called party (6.3.2.6).
func TestAPartnerForwardsOurUsersCall(t *testing.T) {
	r := newPeerRig(t)
	r.expect(r.far(farMessage(uriElement("mcptt-request-uri", "sip:a"), "<request-type>forward-private-call-request</request-type>"+
		"<forwarding-reason>immediate</forwarding-reason><forwarded-by-mcptt-id>sip:z@far</forwarded-by-mcptt-id>"+
		"<forwarding-target-id>sip:y@far</forwarding-target-id>")), "a MESSAGE")
	r.sentValid("<mcpttURI>sip:y@far<", "<mcpttURI>sip:z@far<")
	r.expect(r.request("a", "INVITE", offer(), info(privateCall+"ext:call-forwarding-ind=true"), to("sip:y@far")), "far INVITE")
}

func TestAPartnerForwardsOnlyACallMadeToIt(t *testing.T) {
	r := newPeerRig(t) // where b is not opened for private calls
	forwards := func(by string) participating.Event {
		return r.far(farMessage(uriElement("mcptt-request-uri", "sip:b"), "<request-type>forward-private-call-request</request-type>"+
			"<forwarded-by-mcptt-id>"+by+"</forwarded-by-mcptt-id><forwarding-target-id>sip:y@far</forwarding-target-id>"))
	}
	r.expect(forwards(farUser), "far 403 100")
	r.expect(r.request("b", "INVITE", offer(), info(privateCall), to(farUser)), "far INVITE")
	r.expect(r.farSays("SIP/2.0 480 Temporarily Unavailable\nWarning: 399 far \"175 call is forwarded\""), "far closed; b 480 175; b closed")
	r.expect(forwards("sip:w@far"), "far 403 100")
	r.expect(forwards(farUser), "b MESSAGE")
	r.now = r.now.Add(10 * time.Minute)
	r.expect(forwards(farUser), "far 403 100")
}

func TestWhoHoldsTheTargetAliasGetsThrough(t *testing.T) {
	r := newRig(t, func(u *directory.User) { u.Forwarding = &directory.Forwarding{Target: "sip:chief", ToAlias: true} })
	r.expect(r.request("b", "INVITE", offer(), info(privateCall), to("sip:a")), "b 403 145; b closed")
	r.holders["sip:chief"] = []directory.Client{client("b")}
	r.expect(r.request("b", "INVITE", offer(), info(privateCall), to("sip:a")), "a INVITE")
}
