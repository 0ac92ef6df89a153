package client

import (
	"strings"
	"testing"
)

func TestLoginFormsOfOtherServers(t *testing.T) {
	for page, want := range map[string]string{
		`<form action="/search"><input name=q></form><FORM ACTION="/in?a=1&amp;b=2"><input type=hidden name=csrf value="x y">` +
			`<input type=email name=mail><input type=PASSWORD name=pw><input type=checkbox name=remember value=1>` +
			`<button name=go value=1>In</button><button name=cancel>No</button></FORM>`: "/in?a=1&b=2 csrf=x+y&go=1&mail=ann&pw=secret",
		`<form><input name="login"/>`:                                                                       " login=ann",
		`<!-- <form><input type=password name=old></form> --><p>Down for repair`:                            " ",
		"\xff\xfe" + strings.Join(strings.Split("<form><input type=password name=p>", ""), "\x00") + "\x00": " p=secret",
	} {
		form := readLoginForm([]byte(page), "text/html", "ann", "secret")
		if got := form.action + " " + form.values.Encode(); got != want {
			t.Errorf("%q gives %q, want %q", page, got, want)
		}
	}
}

func FuzzLoginForm(f *testing.F) {
	f.Add(`<form action=/a><input name=u><input type=password name=p></form>`, "text/html; charset=latin1")
	f.Fuzz(func(t *testing.T, page, contentType string) {
		const password = "\x00secret" // no page can hold it
		form := readLoginForm([]byte(page), contentType, "ann", password)
		if strings.Contains(form.values.Encode(), "%00secret") && !form.asksPassword && !strings.Contains(page, "secret") {
			t.Errorf("the password is sent unasked: %v", form.values)
		}
	})
}
