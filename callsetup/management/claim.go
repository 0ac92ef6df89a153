package management

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/xmlext"
)

// Bounds of a resource list, enough for the documents and keys of 2,000 groups.
const (
	maxResources      = 4096
	maxConfigurations = 32
	maxListBytes      = 2 << 20
)

var (
	errKeyUpload = errors.New("the CSK upload fails")
	errBadList   = errors.New("bad resource list")
)

// A TokenCheck returns the holder of an access token that is authentic and has not
// expired, with the IDs for which it has the scope of group management, or else of
// configuration management. Its error may wrap [registrar.ErrTryLater].
type TokenCheck func(token string, groups bool) (registrar.Holder, error)

// A Claim is a SUBSCRIBE on its way through [Check].
type Claim struct {
	ReceiveRequest
	held *callsetup.Protection // the dialog's

	verified, finished bool
	err                error
	protection         *callsetup.Protection
	resources          []*resource
	credentials        *credentials // nil if a refresh brings no token
}

type credentials struct {
	cms, gms registrar.Holder
	data     bool // the subscriber is an MCData client
}

// Verify opens the request's CSK with the server's keys, which may be nil, and checks its
// token (TS 24.484 and 24.481 6.3.13). It touches nothing but the claim. The error is for
// the log: the function refuses the request when it gets the claim back.
func (c *Claim) Verify(now time.Time, keys *mikey.Keyring, check TokenCheck) error {
	c.verified = true
	body, err := c.open(now, keys)
	if err == nil {
		err = c.readList(body)
	}
	if err == nil {
		err = c.readToken(body, check)
	}
	c.err = err
	return err
}

func serviceOf(b callsetup.Body) callsetup.Service {
	if !authinfo.HasToken(b, callsetup.ServiceMCPTT) && authinfo.HasToken(b, callsetup.ServiceMCData) {
		return callsetup.ServiceMCData
	}
	return callsetup.ServiceMCPTT
}

// open tries the keys at hand first, which spares SAKKE for nearly every request.
func (c *Claim) open(now time.Time, keys *mikey.Keyring) (body callsetup.Body, err error) {
	sealed := c.Request.Body
	info, _ := authinfo.Read(sealed, serviceOf(sealed)) // it fails if it is encrypted
	signed := slices.ContainsFunc(sealed, func(p callsetup.Part) bool {
		return strings.Contains(strings.ToLower(p.ContentType), "-signed+xml")
	})
	encrypted := info.Token == xmlext.EncryptedText
	if !signed && !encrypted && c.held == nil {
		return c.protection.Unprotect(sealed)
	}
	err = callsetup.ErrIntegrity
	for _, c.protection = range []*callsetup.Protection{c.held, c.Known} {
		if c.protection == nil {
			continue
		}
		body, err = c.protection.Unprotect(sealed)
		if err == nil {
			return body, nil
		}
	}
	part, found := sealed.Find(mikey.ContentType)
	if !found {
		return nil, err
	}
	upload, err := c.openUpload(now, cmp.Or(keys, new(mikey.Keyring)), part.Data)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errKeyUpload, err)
	}
	c.protection = &callsetup.Protection{
		Key: upload.Key, User: strings.Clone(upload.From.URI), NoIntegrity: !signed, NoConfidentiality: !encrypted,
	}
	return c.protection.Unprotect(sealed)
}

func (c *Claim) openUpload(now time.Time, keys *mikey.Keyring, data []byte) (*mikey.Opened, error) {
	message, err := mikey.Unwrap(data)
	if err != nil {
		return nil, err
	}
	upload, err := keys.Accept(now, message, mikey.Expected{Purpose: mikey.CSK, AnyAge: true}) // a client repeats its upload
	if err != nil {
		return nil, err
	}
	// A sender who hides behind a UID has to be someone that the request points to.
	from, _ := c.Request.Header.Address("From")
	for _, id := range []string{from.URI, valueOf(c.held).User, valueOf(c.Known).User} {
		if id != "" && upload.From.Is(id) {
			upload.From.URI = id
		}
	}
	if upload.From.URI == "" {
		return nil, errors.New("its sender is unknown")
	}
	return upload, nil
}

func (c *Claim) readList(body callsetup.Body) error {
	uris, err := body.Recipients()
	if err != nil || len(uris) > maxResources {
		return errors.Join(errBadList, err)
	}
	seen, size, configurations := map[config.Path]bool{}, 0, 0
	for _, uri := range uris {
		path, err := config.ParsePath(strings.Clone(uri))
		size += len(uri)
		if !ForGroups(path) {
			configurations++
		}
		if err != nil || size > maxListBytes || configurations > maxConfigurations || len(uri) > 2*maxDocumentName {
			return errors.Join(errBadList, err)
		}
		r := &resource{path: inCollection(path), selector: strings.Clone(uri), stale: true}
		if r.path != path {
			r.selector = r.path.String()
		}
		r.path.Node = ""
		if !seen[r.path] {
			seen[r.path], c.resources = true, append(c.resources, r)
		}
	}
	return nil
}

func (c *Claim) readToken(body callsetup.Body, check TokenCheck) error {
	service := serviceOf(body)
	if c.Dialog != 0 && !authinfo.HasToken(body, service) {
		return nil
	}
	info, err := authinfo.Read(body, service)
	if err != nil {
		return err
	}
	cr := &credentials{data: service == callsetup.ServiceMCData}
	var cmsErr, gmsErr error
	cr.cms, cmsErr = check(info.Token, false)
	cr.gms, gmsErr = check(info.Token, true)
	if cmsErr != nil {
		cr.cms = registrar.Holder{}
	}
	if gmsErr != nil {
		cr.gms = registrar.Holder{}
	}
	for _, r := range c.resources {
		if ForGroups(r.path) {
			err = cmp.Or(err, gmsErr)
		} else {
			err = cmp.Or(err, cmsErr)
		}
	}
	c.credentials = cr
	return err
}
