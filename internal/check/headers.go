package check

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// headers looks for the headers that a SIP message must have. l may be nil.
func (c *checker) headers(l *leg, m *sipMessage) {
	need := func(r rule, names ...string) {
		for _, name := range names {
			if m.header.Get(name) == "" {
				c.find(l, r, "the %s header is missing", name)
			}
		}
	}
	need(ruleHeader, "Via", "From", "To", "Call-ID", "CSeq")
	if m.status == 0 {
		need(ruleUsualHeader, "Max-Forwards")
	}
	if m.method == callsetup.MethodInvite && (m.status == 0 || m.success()) {
		need(ruleHeader, "Contact")
	}
	if _, isMCPTT := m.body.Find(mcpttinfo.ContentType); !isMCPTT || !m.opens() {
		return
	}
	need(ruleServiceHeader, "Accept-Contact")
	if !m.header.Has("P-Asserted-Service") {
		need(ruleServiceHeader, "P-Preferred-Service")
	}
	if contact, err := m.header.Address("Contact"); err == nil && !contact.Params.Offers(callsetup.ServiceMCPTT) {
		c.find(l, ruleServiceHeader, "the Contact header lacks the MCPTT feature tags")
	}
}
