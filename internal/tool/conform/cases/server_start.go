package cases

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// ipsecOffer is a client's side of a security agreement (TS 24.229 5.1.1.2.2).
var ipsecOffer = []string{
	"Require: sec-agree", "Proxy-Require: sec-agree",
	"Security-Client: ipsec-3gpp;alg=hmac-sha-1-96;prot=esp;mod=trans;ealg=aes-cbc;spi-c=1111;spi-s=2222;port-c=5062;port-s=5064",
}

// agree checks the security mechanisms of the 401, and has the next REGISTER repeat them (RFC 3329 2.3.1).
func (g *scriptedRegistration) agree() {
	r := g.iut
	g.challenge.Has("Security-Server: ipsec-3gpp;q;alg=hmac-sha-1-96;ealg=aes-cbc;spi-c;spi-s" + r.Exactly(";port-c=5100;port-s=6100",
		";port-c;port-s"))
	challenge := g.challenge.Header("WWW-Authenticate")
	r.Check(!strings.Contains(challenge, " ck=") && !strings.Contains(challenge, " ik="), "the challenge %s gives the keys away", challenge)
	g.headers = append(g.headers, "Security-Verify: "+strings.Join(g.challenge.Values("Security-Server"), ", "))
}

// registerWhileLoggingIn is four steps of case 6.2, and table 5.1.3.2-1 in parallel. That
// table is known from its MCData twin.
func (u *dataUE) registerWhileLoggingIn(challengeSteps, answerSteps string) {
	r := u.iut
	parallel := func(number string, _ ...int) { r.Step("5.1: " + number) }
	r.Step(challengeSteps, 1)
	var registration *scriptedRegistration
	if r.Target.Has(target.SecurityAgreement) {
		registration = u.challenged(slices.Clone(ipsecOffer))
		registration.agree()
	} else {
		registration = u.challenged(nil)
		r.Unobserved("the security agreement, since the target lacks that option")
	}
	u.logIn(parallel)
	r.Step(answerSteps, 1)
	registration.answer(u.withCSK(u.site.PSI,
		sim.Info(sim.Text("mcptt-access-token", u.accessToken), sim.Text("mcptt-client-id", u.clientID)))...)

	parallel("14-23")
	paths := []string{
		"org.3gpp.mcptt.ue-config/users/" + u.user + "/" + u.clientID,
		"org.3gpp.mcptt.user-profile/users/" + u.user + "/mcptt-user-profile-0.xml",
		"org.3gpp.mcptt.service-config/global/service-config.xml",
	}
	diff := u.watchDocuments("cms", paths...).open().Is("document/@sel", paths...)
	doc, _ := u.document(diff, paths[0], "application/vnd.3gpp.mcptt-ue-config+xml", "mcptt-UE-configuration",
		"urn:3gpp:mcptt:mcpttUEConfig:1.0")
	doc.Is("@domain", u.site.Domain)
	doc, _ = u.document(diff, paths[1], "application/vnd.3gpp.mcptt-user-profile+xml", "mcptt-user-profile", "urn:3gpp:mcptt:user-profile:1.0")
	doc.Is("Common/MCPTTUserID/uri-entry", u.user).Is("OnNetwork/ImplicitAffiliations/entry/uri-entry", u.site.Group)
	doc, _ = u.document(diff, paths[2], "application/vnd.3gpp.mcptt-service-config+xml",
		"service-configuration-info", "urn:3gpp:ns:mcpttServiceConfig:1.0")
	doc.At("service-configuration-params/on-network/emergency-resource-priority").
		Is("resource-priority-namespace", "mcpttp").Is("resource-priority-priority", "15")

	parallel("24-29B")
	u.groups = u.watchDocuments("gms", r.groupPath(), r.keysPath())
	u.groups.send(dataForever)
	u.groupDocument().Is("list/entry[@uri='"+u.user+"']/user-priority", "3")
	r.gmk = u.openGroupKey(u.groupKeys(), u.site.Group)

	parallel("30-31")
	u.publishSettings()
}
