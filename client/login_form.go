package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/charset"
)

const (
	maxLoginPages = 16
	maxLoginPage  = 1 << 20
)

func cutQuery(address string) (base string, query url.Values) {
	address, _, _ = strings.Cut(address, "#")
	base, raw, _ := strings.Cut(address, "?")
	query, _ = url.ParseQuery(raw) // what can be read will do
	return base, query
}

// fillInForms does what a browser and its user would, and returns the redirect that ends
// the login. It sends the password once only, so that a wrong one costs one attempt.
func (l *Login) fillInForms(ctx context.Context, address string) (string, error) {
	client := l.web.client()
	client.Jar, _ = cookiejar.New(nil) // it cannot fail
	goal, _ := cutQuery(l.oauth.RedirectURL)
	var posted url.Values
	sentPassword := false
	for range maxLoginPages {
		method, header := http.MethodGet, http.Header{"Accept": {"text/html"}}
		if posted != nil {
			method, header["Content-Type"] = http.MethodPost, []string{"application/x-www-form-urlencoded"}
		}
		res, err := roundTrip(ctx, client, method, address, header, []byte(posted.Encode()))
		if err != nil {
			return "", err
		}
		next := res.header.Get("Location")
		posted = nil
		if res.status/100 != 3 {
			form := readLoginForm(res.body, res.header.Get("Content-Type"), l.cfg.Username, l.cfg.Password)
			refused := res.status == http.StatusUnauthorized || res.status == http.StatusForbidden
			switch {
			case sentPassword && (refused || res.status == http.StatusOK && form.asksPassword):
				return "", ErrLoginRefused
			case res.err() != nil:
				return "", res.err()
			case form.values == nil || sentPassword:
				return "", errors.New("the page asks for more than a username and a password: set Identity.Browser")
			case l.cfg.Username == "":
				return "", errors.New("the server asks for a username, and Identity.Username is empty")
			}
			next, posted, sentPassword = form.action, form.values, form.asksPassword
		}
		at, _ := url.Parse(address) // it has just been fetched
		if at, err = at.Parse(next); err != nil {
			return "", err
		}
		if base, _ := cutQuery(at.String()); base == goal {
			return at.String(), nil
		}
		address = at.String()
	}
	return "", errors.New("the login goes round in circles")
}

type loginForm struct {
	action                 string
	values                 url.Values // nil if there is no form
	asksName, asksPassword bool
	pressed                bool
}

// readLoginForm fills in the first form that asks for a password, or else the first that asks
// for a name. Servers name their fields as they like.
func readLoginForm(page []byte, contentType, username, password string) (best loginForm) {
	text, err := charset.NewReader(bytes.NewReader(page[:min(len(page), maxLoginPage)]), contentType)
	if err != nil {
		return best
	}
	var form loginForm
	for tokens := html.NewTokenizer(text); ; {
		kind := tokens.Next()
		token := tokens.Token()
		attributes := map[string]string{}
		for _, a := range token.Attr {
			attributes[a.Key] = a.Val
		}
		isTag := kind == html.StartTagToken || kind == html.SelfClosingTagToken
		switch {
		case kind == html.ErrorToken, kind == html.EndTagToken && token.Data == "form":
			if form.asksPassword || form.asksName && best.values == nil {
				best = form
			}
			form = loginForm{}
			if best.asksPassword || kind == html.ErrorToken {
				return best
			}
		case isTag && token.Data == "form":
			form = loginForm{action: attributes["action"], values: url.Values{}}
		case isTag && form.values != nil && attributes["name"] != "" && token.Data == "input":
			form.fill(cmp.Or(attributes["type"], "text"), attributes, username, password)
		case isTag && form.values != nil && attributes["name"] != "" && token.Data == "button":
			form.fill(cmp.Or(attributes["type"], "submit"), attributes, username, password)
		}
	}
}

func (f *loginForm) fill(kind string, attributes map[string]string, username, password string) {
	value := attributes["value"]
	_, checked := attributes["checked"]
	kind = strings.ToLower(kind)
	switch {
	case kind == "password":
		value, f.asksPassword = password, true
	case (kind == "text" || kind == "email") && !f.asksName:
		value, f.asksName = username, true
	case kind == "submit" && !f.pressed:
		f.pressed = true
	case kind != "hidden" && !checked:
		return
	}
	f.values.Add(attributes["name"], value)
}
