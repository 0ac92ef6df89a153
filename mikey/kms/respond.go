package kms

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/mikey"
)

// The paths that clients POST to (TS 33.180 D.2).
const (
	BasePath      = "/keymanagement/identity/v1"
	InitPath      = BasePath + "/init"
	KeyProvPath   = BasePath + "/keyprov"
	CertCachePath = BasePath + "/certcache"
)

// maxRequestSkew is what a MIKEY message is allowed, so any clock that can make calls can get keys.
const maxRequestSkew = 5 * time.Minute

// Errors of [KMS.Respond], which stand for HTTP's 403 and 404.
var (
	ErrForbidden = errors.New("kms: forbidden")
	ErrNotFound  = errors.New("kms: not found")
)

// KeyProvPathFor returns the path that asks for one identity's keys at a time.
func KeyProvPathFor(userURI string, at time.Time) string {
	const ntpToUnix = 2208988800
	escaped := strings.ReplaceAll(url.QueryEscape(userURI), "+", "%20")
	return fmt.Sprintf("%s/%s/%016X", KeyProvPath, escaped, uint64(at.Unix()+ntpToUnix)<<32)
}

// A Query is a request from a client whose access token was checked.
type Query struct {
	URL      string        // as requested, with its escapes
	Users    []string      // the identities that the token is for
	External []Certificate // of the other KMSs that this client may know
	Signed   *Request      // the body, if [Security.VerifyRequest] has checked its signature
}

// Respond answers a query for init, keyprov, certcache or cert.
//
// It gives out keys only for q.Users, and only for the current key period, the one
// before, and, in the last tenth of the current one, the next. Anything else is
// [ErrForbidden], so that a user who is removed soon has no valid keys.
func (k *KMS) Respond(rand io.Reader, now time.Time, q Query) (*Response, error) {
	if len(q.Users) == 0 {
		return nil, fmt.Errorf("%w: the query is from no user", ErrForbidden)
	}
	steps, err := pathSteps(q.URL)
	if err != nil {
		return nil, err
	}
	if err := k.checkSigned(now, q, steps); err != nil {
		return nil, err
	}
	r := &Response{UserURI: q.Users[0], KMSURI: k.domain.URI, Time: now.UTC().Truncate(time.Second), RequestURL: q.URL}
	certificates := append([]Certificate{k.Certificate()}, q.External...)
	for i := range q.External {
		certificates[1+i].Role = External
	}
	switch resource, args := steps[0], steps[1:]; {
	case resource == "init" && len(args) == 0:
		r.Init = &Init{Certificate: certificates[0]}
	case resource == "keyprov" && len(args) <= 2:
		if r.KeyProv, err = k.provision(rand, now, q.Users, args); err != nil {
			return nil, err
		}
		r.UserURI = r.KeyProv.KeySets[0].UserURI
	case resource == "certcache" && len(args) <= 1:
		r.CertCache = &CertCache{Certificates: certificates}
	case resource == "cert" && len(args) == 1:
		certificates = slices.DeleteFunc(certificates, func(c Certificate) bool { return c.KMSURI != args[0] })
		if len(certificates) == 0 {
			return nil, fmt.Errorf("%w: KMS %.200q", ErrNotFound, args[0])
		}
		r.CertCache = &CertCache{Certificates: certificates}
	default:
		return nil, fmt.Errorf("%w: %.200q", ErrNotFound, q.URL)
	}
	return r, nil
}

// checkSigned refuses a signed request that was made for another KMS, time or resource
// (TS 33.180 D.2.2). A client that has no certificate yet knows the KMS only by its
// address, and behind a proxy only the path of a URL stays the same.
func (k *KMS) checkSigned(now time.Time, q Query, steps []string) error {
	r := q.Signed
	if r == nil {
		return nil
	}
	address, _, _ := strings.Cut(r.RequestURL, BasePath)
	signedSteps, _ := pathSteps(r.RequestURL) // a bad URL has none
	switch {
	case r.KMSURI != k.domain.URI && r.KMSURI != address:
		return fmt.Errorf("%w: the request is for the KMS %.200q", ErrForbidden, r.KMSURI)
	case now.Sub(r.Time).Abs() > maxRequestSkew:
		return fmt.Errorf("%w: the request's time, %s, is more than %v from now", ErrForbidden, r.Time.Format(time.RFC3339), maxRequestSkew)
	case !slices.Equal(signedSteps, steps):
		return fmt.Errorf("%w: the request was signed for %.200q", ErrForbidden, r.RequestURL)
	}
	return nil
}

func pathSteps(rawURL string) ([]string, error) {
	path, _, _ := strings.Cut(rawURL, "?")
	_, path, found := strings.Cut(path, BasePath+"/")
	steps := strings.SplitN(strings.TrimSuffix(path, "/"), "/", 4)
	for i, step := range steps {
		var err error
		if steps[i], err = url.PathUnescape(step); err != nil || !found {
			return nil, fmt.Errorf("%w: %.200q", ErrNotFound, rawURL)
		}
	}
	return steps, nil
}

func (k *KMS) provision(rand io.Reader, now time.Time, users, args []string) (*KeyProv, error) {
	if len(args) > 0 {
		if !slices.Contains(users, args[0]) {
			return nil, fmt.Errorf("%w: the keys of %.200q are not this user's", ErrForbidden, args[0])
		}
		users = args[:1]
	}
	d := k.domain
	current := d.Period(now)
	latest := d.Period(now.Add(time.Duration(d.KeyPeriod) * time.Second / 10))
	first, last := current, latest
	if len(args) > 1 {
		ntp, err := strconv.ParseUint(args[1], 16, 64)
		if err != nil {
			return nil, fmt.Errorf("%w: time %.40q is not an NTP timestamp in hex", ErrNotFound, args[1])
		}
		first = d.Period(mikey.Timestamp{Value: ntp}.Time())
		last = first
		if first+1 < current || first > latest {
			return nil, fmt.Errorf("%w: key period %d is too far from the current one, %d", ErrForbidden, first, current)
		}
	}
	p := &KeyProv{}
	for _, user := range users {
		for period := first; period <= last; period++ {
			keys, err := k.Issue(rand, user, period)
			if err != nil {
				return nil, err
			}
			p.KeySets = append(p.KeySets, NewKeySet(keys))
		}
	}
	return p, nil
}
