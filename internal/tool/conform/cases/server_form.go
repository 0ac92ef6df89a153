package cases

import (
	"net/url"
	"strings"

	"golang.org/x/net/html"
)

// fillLoginForm finds the form of a page that asks for a password, and fills it in as a user
// would. TS 33.180 B.4.2.2 leaves the page to the server.
func fillLoginForm(page, name, password string) (action string, values url.Values, found bool) {
	root, err := html.Parse(strings.NewReader(page))
	if err != nil {
		return "", nil, false
	}
	for form := range root.Descendants() {
		if form.Type != html.ElementNode || form.Data != "form" {
			continue
		}
		values = url.Values{}
		for input := range form.Descendants() {
			field := htmlAttribute(input, "name")
			if input.Data != "input" || field == "" {
				continue
			}
			switch strings.ToLower(htmlAttribute(input, "type")) {
			case "", "text", "email":
				values.Set(field, name)
			case "password":
				values.Set(field, password)
				found = true
			case "hidden":
				values.Add(field, htmlAttribute(input, "value"))
			}
		}
		if found {
			return htmlAttribute(form, "action"), values, true
		}
	}
	return "", nil, false
}

func htmlAttribute(n *html.Node, name string) string {
	for _, a := range n.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}
