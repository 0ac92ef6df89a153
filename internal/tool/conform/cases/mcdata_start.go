package cases

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

func init() {
	mcdataSuite.add("5.1", 6, "Authentication, key management, service authorisation, configuration", func(r *sim.Run) {
		u, _ := startDataIUT(r)
		u.startUp(r.Step)
	})
}

const (
	dataGroupType      = "application/vnd.oma.poc.groups+xml"
	dataGroupNamespace = "urn:oma:xml:poc:list-service"
	dataProfileIndex   = "0"
)

func (s *iut) groupPath() string {
	return "org.openmobilealliance.groups/global/byGroupID/" + s.site.Group
}

func (s *iut) keysPath() string {
	return "org.3gpp.MCPTT-GKTP/global/byGroupID/" + s.site.Group + "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"
}

type dataStep func(number string, purposes ...int)

// noStep leaves a procedure in the preamble.
func noStep(string, ...int) {}

// logIn is steps 0A to 11 of table 5.1.3.2-1.
func (u *dataUE) logIn(step dataStep) {
	step("0A-0B", 1)
	u.readInitialConfig()
	u.authenticate(step)
	u.provision(step)
}

func (u *dataUE) readInitialConfig() {
	const usage = "org.3gpp.mcptt.ue-init-config"
	r := u.iut
	address := u.site.HTTPS
	if !strings.Contains(address, usage) {
		address = strings.TrimRight(address, "/") + "/xcap-root/" + usage + "/users/sip:" + u.clientID + "/" + u.clientID
	}
	got := u.fetch("GET", address, sim.Part{}, 200, "application/vnd.3gpp.mcptt-ue-init-config+xml")
	u.initial = r.ParseXML(got.body, "mcptt-UE-initial-configuration", "urn:3gpp:mcptt:mcpttUEinitConfig:1.0").At("on-network").
		Is("anyExt/MCPTT-Service-Details/Server-URI", u.site.PSI)
	if r.Target.Has(target.MCData) {
		u.initial.Is("anyExt/MCData-Service-Details/Server-URI", u.site.DataPSI)
	}
}

// startUp is table 5.1.3.2-1.
func (u *dataUE) startUp(step dataStep) {
	r := u.iut
	u.logIn(step)

	step("12-13", 3)
	u.register(u.site.DataPSI, dataInfo(dataString("mcdata-access-token", u.accessToken), dataString("mcdata-client-id", u.clientID)))
	r.Shows(line.ServerClients, line.With("user", u.mcpttID), "clients", u.clientID)

	u.configure(step)
	u.joinGroups(step)

	step("30-31", 6)
	const extension = ` xmlns="urn:3gpp:mcsSettings:1.0"`
	ok := u.dialog().Request("PUBLISH", dataPreferred, "Event: poc-settings", "Expires: "+dataForever).Send(
		dataInfo(dataURI("mcdata-request-uri", u.user), dataString("mcdata-client-id", u.clientID)),
		sim.XML(sim.SettingsType, "", sim.El("entity"+sim.Attr("id", u.clientID),
			sim.El("selected-user-profile-index"+extension, sim.El("user-profile-index", dataProfileIndex)))),
	).Expect(200)
	dataGranted(r.Run, ok.Has("SIP-ETag"), dataForever)
}

func dataForm(values url.Values) sim.Part {
	return sim.Part{Type: "application/x-www-form-urlencoded", Data: values.Encode()}
}

var printedLoginForm = regexp.MustCompile(`(?s)<form action="/idms/userauth[^"]*" method="post">.*<input type="text" name="user".*` +
	`<input type="password" name="password".*<button type="submit">.*</form>`)

// authenticate is steps 0C to 7.
func (u *dataUE) authenticate(step dataStep) {
	r := u.iut
	app, redirect := u.site.App, u.site.RedirectURI
	const state, verifier = "abc123", "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJ"
	scopes := []string{"openid", "3gpp:mc:" + u.service.scope + "_service"}
	for _, service := range []string{"key", "config", "group"} {
		scopes = append(scopes, "3gpp:mc:"+u.service.scope+"_"+service+"_management_service")
	}
	challenge := sha256.Sum256([]byte(verifier))

	step("0C-2", 1)
	endpoint, err := url.Parse(u.initial.Get("App-Server-Info/idms-auth-endpoint"))
	r.Must(err)
	page := u.fetch("POST", endpoint.String(), dataForm(url.Values{
		"response_type": {"code"}, "client_id": {app}, "scope": {strings.Join(scopes, " ")}, "redirect_uri": {redirect}, "state": {state},
		"acr_values": {"3gpp:acr:password"}, "code_challenge": {base64.RawURLEncoding.EncodeToString(challenge[:])},
		"code_challenge_method": {"S256"},
	}), 200, "text/html").body
	form, filled, found := fillLoginForm(page, u.account.Username, u.account.Password)
	r.Need(found && (printedLoginForm.MatchString(page) || !r.Simulated()), "a login form", page)

	step("3-4", 1)
	action, err := endpoint.Parse(form)
	r.Must(err)
	r.Need(action.Scheme == "https", "a form that sends the password over TLS", form)
	location := u.fetch("POST", action.String(), dataForm(filled), 302, "").header.Get("Location")
	back, rawQuery, _ := strings.Cut(location, "?")
	query, err := url.ParseQuery(rawQuery)
	r.Need(err == nil && back == redirect && query.Get("state") == state && query.Get("code") != "",
		"a redirection to "+redirect+" with the state and a code", location)

	step("5-7", 1)
	got := u.fetch("POST", u.initial.Get("App-Server-Info/idms-token-endpoint"), dataForm(url.Values{
		"grant_type": {"authorization_code"}, "code": {query.Get("code")}, "client_id": {app},
		"redirect_uri": {redirect}, "code_verifier": {verifier},
	}), 200, "application/json")
	var tokens struct {
		ID      string `json:"id_token"`
		Access  string `json:"access_token"`
		Refresh string `json:"refresh_token"`
		Type    string `json:"token_type"`
		Life    int    `json:"expires_in"`
	}
	r.Must(json.Unmarshal([]byte(got.body), &tokens))
	r.Check(tokens.Refresh != "" && strings.EqualFold(tokens.Type, "Bearer") && tokens.Life > 0, "the token response is %s", got.body)
	sim.Equal(r.Run, "Cache-Control", got.header.Get("Cache-Control"), "no-store")
	u.checkClaims(tokens.ID, "iss", "sub", "aud", "exp", "iat")
	access := u.checkClaims(tokens.Access, "exp", "client_id", "scope")
	for _, scope := range scopes[1:] {
		r.Check(strings.Contains(string(access["scope"]), scope), "the access token lacks the scope %s", scope)
	}
	u.accessToken = tokens.Access
}

// checkClaims checks that a signed JWT has the user's ID and those other claims.
func (u *dataUE) checkClaims(token string, names ...string) (claims map[string]json.RawMessage) {
	r := u.iut
	parts := strings.Split(token, ".")
	r.Require(len(parts) == 3 && parts[2] != "", "%q is no signed JWT", token)
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	r.Must(err)
	r.Must(json.Unmarshal(payload, &claims))
	sim.Equal(r.Run, "the service's ID", string(claims[u.service.name+"_id"]), `"`+u.user+`"`)
	for _, name := range names {
		r.Check(claims[name] != nil, "no %s in %s", name, payload)
	}
	return claims
}

// provision is steps 7A to 11.
func (u *dataUE) provision(step dataStep) {
	r := u.iut
	base := u.initial.Get("App-Server-Info/kms")
	var responses []*kms.Response
	ask := func(path string) sim.Node {
		address := base + "/keymanagement/identity/v1/" + path
		body := u.fetch("POST", address, sim.Part{}, 200, "application/xml").body
		response, err := kms.ParseResponse([]byte(body))
		r.Must(err)
		responses, u.site.KMSURI = append(responses, response), cmp.Or(u.site.KMSURI, response.KMSURI)
		return r.ParseXML(body, "KmsResponse", "urn:3gpp:ns:mcsecKMSInterface:1.0").
			Is("UserUri", u.user).Is("KmsUri", u.site.KMSURI).Is("ClientReqUrl", address).Has("Time").At("KmsMessage")
	}

	step("7A-9", 2)
	proxy := u.initial.Get("App-Server-Info/http-proxy")
	sim.Equal(r.Run, "the HTTP proxy", proxy, r.Exactly(base, proxy))
	ask("init").At("KmsInit/KmsCertificate").Is("@Role", "Root").Is("KmsUri", u.site.KMSURI).Is("UserIdFormat", "2").
		Has("UserKeyPeriod", "UserKeyOffset", "PubEncKey", "PubAuthKey")

	step("10-11", 2)
	ask("keyprov").At("KmsKeyProv/KmsKeySet[1]").Is("UserUri", u.user).Is("KmsUri", u.site.KMSURI).
		Has("UserID", "KeyPeriodNo", "UserDecryptKey", "UserSigningKeySSK", "UserPubTokenPVT")
	var err error
	u.ring, err = kms.NewKeyring(responses...)
	r.Require(err == nil, "the keys do not fit the certificate: %v", err)
	r.Adopt(responses[0].Init.Certificate, u.ring)
	_, err = u.ring.Open(r.Seal(r.NewKey(mikey.PCK), u.user, u.user), u.user)
	r.Check(err == nil, "the keys do not open a message to the user: %v", err)
}

// watchDocuments returns a subscription at the CMS or GMS, which the initial configuration names.
func (u *dataUE) watchDocuments(server string, paths ...string) *dataSubscription {
	r := u.iut
	psi, list := u.initial.Get("App-Server-Info/"+server), sim.Recipients(paths...)
	parts := []sim.Part{dataInfo(dataString("mcdata-access-token", u.accessToken)), list}
	if u.service == mcpttService {
		parts[0] = sim.Info(sim.Text("mcptt-access-token", u.accessToken))
	}
	if r.Protected {
		parts = append(parts, sim.Part{Type: sim.MIKEYType, Data: base64.StdEncoding.EncodeToString(r.Seal(u.csk, u.user, psi))})
	}
	return u.subscription(u.Dialog(u.publicID, psi), "xcap-diff", sim.XCAPDiffType, parts...)
}

// fromDataPSI checks the user and host of a Contact (tables 5.1.3.3-21 and -25).
func (u *dataUE) fromDataPSI(m *sim.Message) *sim.Message {
	if u.service != mcdataService {
		return m
	}
	contact := sim.Address(m.Header("Contact"))
	u.iut.Check(regexp.MustCompile(`^`+regexp.QuoteMeta(u.site.DataPSI)+`($|[:;])`).
		MatchString(contact), "%v: the Contact is %s", m, contact)
	return m
}

// document checks that what an xcap-diff tells of can be fetched, under the entity tag that it gives.
func (u *dataUE) document(diff sim.Node, path, mediaType, root, namespace string) (doc sim.Node, tag string) {
	r := u.iut
	i := slices.Index(diff.All("document/@sel"), path)
	r.Require(i >= 0, "the NOTIFY does not tell of %s", path)
	got := u.fetch("GET", diff.Get("@xcap-root")+path, sim.Part{}, 200, mediaType)
	tag = diff.All("document/@new-etag")[i]
	sim.Equal(r.Run, "ETag", got.header.Get("ETag"), `"`+tag+`"`)
	return r.ParseXML(got.body, root, namespace), tag
}

// configure is steps 14 to 23.
func (u *dataUE) configure(step dataStep) {
	paths := []string{
		"org.3gpp.mcdata.ue-config/users/" + u.user + "/" + u.clientID,
		"org.3gpp.mcdata.user-profile/users/" + u.user + "/mcdata-user-profile-" + dataProfileIndex + ".xml",
		"org.3gpp.mcdata.service-config/global/mcdata-service-config.xml",
	}
	step("14-17", 4)
	s := u.watchDocuments("cms", paths...)
	u.configuration = s
	u.fromDataPSI(s.send(dataForever))
	diff := u.fromDataPSI(s.notified()).XML(sim.XCAPDiffType).Is("@xcap-root", u.initial.Get("CMS-XCAP-root-URI")).
		Is("document/@sel", paths...)

	step("18-19", 4)
	doc, _ := u.document(diff, paths[0], "application/vnd.3gpp.mcdata-ue-config+xml",
		"mcdata-UE-configuration", "urn:3gpp:mcdata:mcdataUEConfig:1.0")
	doc.Is("@domain", u.site.Domain).Has("mcdata-UE-id")

	step("20-21", 4)
	doc, _ = u.document(diff, paths[1], "application/vnd.3gpp.mcdata-user-profile+xml",
		"mcdata-user-profile", "urn:3gpp:ns:mcdata:user-profile:1.0")
	doc.Is("@XUI-URI", u.user).Is("@user-profile-index", dataProfileIndex).Is("Common/MCDataUserID/uri-entry", u.user).
		Is("OnNetwork/MCDataGroupInfo/MCData-Group-ID/uri-entry", u.site.Group).
		Is("OnNetwork/ImplicitAffiliations/entry/uri-entry", u.site.Group)

	step("22-23", 4)
	doc, _ = u.document(diff, paths[2], "application/vnd.3gpp.mcdata-service-config+xml",
		"service-configuration-info", "urn:3gpp:ns:mcdataServiceConfig:1.0")
	doc.Is("service-configuration-params/@domain", u.site.Domain)
}

// joinGroups is steps 24 to 29B.
func (u *dataUE) joinGroups(step dataStep) {
	step("24-29", 5)
	u.groups = u.watchDocuments("gms", u.iut.groupPath(), u.iut.keysPath())
	u.fromDataPSI(u.groups.send(dataForever))
	u.groupDocument().Is("mcdata-allow-short-data-service", "true").Is("list/entry[@uri='"+u.mcpttID+"']/mcdata-mcdata-id/@uri", u.user)

	step("29A-29B", 5)
	u.gmk = u.openGroupKey(u.groupKeys(), u.site.Group)
}

// groupDocument is steps 1 to 4 of table A.2.3.3-1. It returns group A's list-service.
func (u *dataUE) groupDocument() sim.Node {
	r := u.iut
	diff := u.fromDataPSI(u.groups.notified()).XML(sim.XCAPDiffType).Is("@xcap-root", u.initial.Get("GMS-XCAP-root-URI")).
		Is("document/@sel", r.groupPath())
	doc, tag := u.document(diff, r.groupPath(), dataGroupType, "group", dataGroupNamespace)
	r.Check(tag != u.groupTag && strings.Join(diff.All("document/@previous-etag"), "") == u.groupTag,
		"the entity tags do not follow %q", u.groupTag)
	u.groupTag = tag
	return doc.At("list-service").Is("@uri", u.site.Group)
}

// groupKeys is steps 5 and 6. It returns group A's GMK-GKTPs.
func (u *dataUE) groupKeys() sim.Node {
	diff := u.fromDataPSI(u.groups.notified()).XML(sim.XCAPDiffType).Is("element/@sel", u.iut.keysPath())
	return diff.At("element/GKTPs").In("urn:3gpp:ns:mcpttGKTP:1.0").At("GMK-GKTPs")
}

// openGroupKey checks that an element's one GKTP gives the user a key of that group, from the GMS.
func (u *dataUE) openGroupKey(list sim.Node, group string) mikey.Key {
	r := u.iut
	message, err := hex.DecodeString(list.Has("GKTP/@id").Get("GKTP"))
	r.Must(err)
	opened, err := u.ring.Open(message, u.initial.Get("GMS-URI"))
	r.Require(err == nil, "the GKTP does not open: %v", err)
	key := opened.Key
	r.Check(key.ID.Purpose() == mikey.GMK && key.Usable(time.Now()) == nil && key.Parameters != nil &&
		slices.Equal(key.Parameters.Groups, []string{group}),
		"the GKTP has %v with %+v, not a usable GMK of %s", key.ID, key.Parameters, group)
	return key
}
