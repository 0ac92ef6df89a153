package check_test

import "testing"

func TestAdHocCalls(t *testing.T) {
	const made = "sip:g7@example.org"
	calls := func(ext string) script {
		return alice.joins(fire).edit("invite11", ">chat<", ">adhoc<").
			edit("invite11", "</mcptt-Params>", "<anyExt>"+ext+"</anyExt></mcptt-Params>")
	}
	answered := func(s script) script {
		s = s.edit("answer11", "Content-Type: application/sdp", "Content-Type: multipart/mixed;boundary=b\r\n\r\n--b\r\n"+
			"Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n<mcpttinfo><mcptt-Params><mcptt-calling-group-id>"+made+
			"</mcptt-calling-group-id></mcptt-Params></mcpttinfo>\r\n--b\r\nContent-Type: application/sdp")
		s[1].data += "\r\n--b--\r\n"
		return s
	}
	if found := expectFindings(t, answered(calls(""))); len(found) != 1 || found[0].Kind != "adhoc" || found[0].Group != made {
		t.Errorf("the calls are %+v", found)
	}
	expectFindings(t, calls(""), "answer11: lacks mcptt-calling-group-id*17.4.2.2]")
	expectFindings(t, answered(calls("<end-to-end-security>true</end-to-end-security>")), "answer11: lacks preconfigured-group-id")
	both := calls("<call-participants-criterias>org=a</call-participants-criterias>").edit("invite11", "\r\n--b--",
		"\r\n--b\r\nContent-Type: application/resource-lists+xml\r\n\r\n<resource-lists/>\r\n--b--")
	expectFindings(t, answered(both), "invite11: both a list of users and criteria")
}
