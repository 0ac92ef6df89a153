//go:build interop

package mikey_test

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/eccsi"
	"github.com/go-mcptt/mcptt/mikey/sakke"
)

func load[T any](t *testing.T, name string) (file T) {
	t.Helper()
	if err := json.Unmarshal(reference.Read(t, "interop/mikey", name), &file); err != nil {
		t.Fatal(err)
	}
	return file
}

func keyID(text string) mikey.KeyID {
	return mikey.KeyID(keytest.Must(strconv.ParseUint(text, 16, 32)))
}

func TestPublishedUIDs(t *testing.T) {
	type vector struct {
		Name, URI, UID string
		KMS            string `json:"kms_uri"`
		Length         uint64 `json:"key_period"`
		Offset         uint64 `json:"key_period_offset"`
		Period         uint64 `json:"key_period_no"`
	}
	vectors := load[struct{ Vectors []vector }](t, "uid-ts33180-f21.json").Vectors
	if len(vectors) != 8 {
		t.Fatalf("%d vectors", len(vectors))
	}
	for _, v := range vectors {
		d := mikey.Domain{URI: v.KMS, KeyPeriod: v.Length, KeyOffset: v.Offset}
		// The one named generator is known to be wrong.
		if got := d.UID(v.URI, v.Period).String(); (got == v.UID) == (v.Name == "generator") {
			t.Errorf("%s: %s against %s", v.Name, got, v.UID)
		}
	}
}

func TestPublishedSRTPKeys(t *testing.T) {
	type vector struct {
		Name, Key, URI, Rand string
		ID                   string     `json:"key_id"`
		GUKID                string     `json:"guk_id"`
		CSBID                string     `json:"csb_id"`
		Session              mikey.CSID `json:"cs_id"`
		Constant             string     `json:"key_constant"`
		MasterKey            string     `json:"srtp_master_key"`
		MasterSalt           string     `json:"srtp_master_salt"`
	}
	vectors := load[struct{ Vectors []vector }](t, "guk-id-and-srtp-keys.json").Vectors
	if len(vectors) != 8 {
		t.Fatalf("%d vectors", len(vectors))
	}
	for _, v := range vectors {
		k := mikey.Key{ID: keyID(cmp.Or(v.ID, v.CSBID)), Secret: keytest.Hex(v.Key), Rand: keytest.Hex(v.Rand)}
		got := k.SRTP(v.Session)
		if v.GUKID != "" {
			if got = k.TalkerSRTP(v.URI); k.GUKID(v.URI) != keyID(v.GUKID) {
				t.Errorf("%s: GUK-ID %v", v.Name, k.GUKID(v.URI))
			}
		}
		if v.MasterKey == "" {
			continue
		}
		// Two vectors derive RFC 3830's encryption key, which SRTP does not use, beside the salt.
		if v.Constant != "" && v.Constant != "2ad01c64" {
			got.Key = [16]byte(mikey.DerivedWith(k, uint32(keyID(v.Constant)), v.Session))
		}
		checkSRTP(t, got, v.MasterKey, v.MasterSalt, k.ID.String()+v.GUKID)
	}
}

type messageFile struct {
	KMS struct {
		URI, Z, KPAK string
		Length       uint64 `json:"user_key_period"`
		Offset       uint64 `json:"user_key_offset"`
	}
	Users []struct {
		URI, UID, RSK, SSK, PVT string
		Period                  uint64 `json:"key_period_no"`
	}
	Messages []struct {
		Name, Sender string
		Data         []byte `json:"i_message_base64"`
		Checked      struct {
			Signature, SAKKE, Recipient, Key string
			GMKID                            string `json:"gmk_id"`
		}
		Structure struct {
			CSBID    string `json:"csb_id"`
			Payloads []struct{}
		}
	}
}

func (f *messageFile) keyring() *mikey.Keyring {
	d := &mikey.Domain{
		URI: f.KMS.URI, KeyPeriod: f.KMS.Length, KeyOffset: f.KMS.Offset,
		Encryption: keytest.Must(sakke.NewPublicKey(keytest.Hex(f.KMS.Z))), Signing: keytest.Must(eccsi.NewPublicKey(keytest.Hex(f.KMS.KPAK))),
	}
	ring := &mikey.Keyring{}
	for _, u := range f.Users {
		ring.KeySets = append(ring.KeySets, &mikey.KeySet{
			Domain: d, URI: u.URI, Period: u.Period, Receiver: keytest.Must(sakke.NewReceiverKey(d.Encryption, keytest.Hex(u.UID), keytest.Hex(u.RSK))),
		})
	}
	return ring
}

func TestPublishedMessagesParse(t *testing.T) {
	count := 0
	for _, path := range keytest.Must(filepath.Glob(reference.Path(t, "interop/mikey/imsg-*.json"))) {
		for _, v := range load[messageFile](t, filepath.Base(path)).Messages {
			count++
			m, err := mikey.Parse(v.Data)
			if err != nil {
				t.Fatalf("%s: %v", v.Name, err)
			}
			if m.CSBID != keyID(v.Structure.CSBID) || len(m.Payloads) != len(v.Structure.Payloads) || !bytes.Equal(keytest.Must(m.MarshalBinary()), v.Data) {
				t.Errorf("%s: parsed %+v", v.Name, m)
			}
		}
	}
	if count != 17 {
		t.Errorf("%d messages", count)
	}
}

func TestPublishedMessagesOpen(t *testing.T) {
	opened := 0
	for _, name := range []string{"imsg-streamwide-v5.json", "imsg-eazon.json"} {
		f := load[messageFile](t, name)
		ring := f.keyring()
		for _, v := range f.Messages {
			if _, err := ring.Verify(v.Data); err != nil || v.Checked.Signature != "valid" {
				t.Errorf("%s: %v, and the signature is said to be %q", v.Name, err, v.Checked.Signature)
			}
			o, err := ring.Open(v.Data, v.Sender)
			if (err == nil) != (v.Checked.SAKKE == "valid") {
				t.Errorf("%s: %v, and the key is said to be %q", v.Name, err, v.Checked.SAKKE)
			}
			if err != nil {
				continue
			}
			opened++
			if key := hex.EncodeToString(o.Key.Secret); key != v.Checked.Key || o.To != v.Checked.Recipient || o.Key.ID != keyID(cmp.Or(v.Checked.GMKID, v.Structure.CSBID)) {
				t.Errorf("%s: key %s with ID %v for %s", v.Name, key, o.Key.ID, o.To)
			}
			if hasNone := v.Name == "eazon 4"; (o.Key.Parameters == nil) != hasNone || o.Message.CheckPolicy() != nil || errors.Is(o.Key.Usable(now), mikey.ErrRevoked) {
				t.Errorf("%s: parameters %+v, policy %v", v.Name, o.Key.Parameters, o.Message.CheckPolicy())
			}
		}
	}
	if opened != 6 {
		t.Errorf("%d messages opened", opened)
	}
}

// This message's signature is good for no known identity, so Open has to refuse it
// although its SAKKE payload is sound.
func TestPublishedMessageWithBadSignature(t *testing.T) {
	f := load[messageFile](t, "imsg-thales-identity.json")
	f.KMS.URI, f.Users = "KMS@thalesgroup.com", f.Users[:1] // the second user's key is not on the curve
	ring, v := f.keyring(), f.Messages[0]
	if _, err := ring.Open(v.Data, ""); !errors.Is(err, mikey.ErrSignature) {
		t.Errorf("Open: %v", err)
	}
	sealed := keytest.Must(mikey.Parse(v.Data)).Payloads[6].(mikey.SAKKE)
	k := mikey.Key{ID: keyID(v.Checked.GMKID), Secret: keytest.Must(ring.KeySets[0].Receiver.Decapsulate(sealed.Data))}
	if key := hex.EncodeToString(k.Secret); key != v.Checked.Key {
		t.Errorf("key %s", key)
	}
}

// tshark cannot read the GENERIC-ID map that the other keys have.
func TestTsharkReadsOurPCK(t *testing.T) {
	k := newKey(mikey.PCK)
	convert := exec.Command(reference.Tool(t, "text2pcap"), "-q", "-u", "2269,2269", "-", "-")
	convert.Stdin = strings.NewReader(fmt.Sprintf("000000 % x\n", seal(k, mikey.Envelope{To: bob})))
	args := []string{"-r", "-", "-T", "fields", "-E", "separator=|"}
	for _, field := range strings.Fields("type csb_id rand.data id.role id.data sakke.params sakke.idscheme sakke.len sign.type sign.len") {
		args = append(args, "-e", "mikey."+field)
	}
	tshark := exec.Command(reference.Tool(t, "tshark"), args...)
	tshark.Stdin = bytes.NewReader(keytest.Must(convert.Output()))
	want := fmt.Sprintf("26|0x%v|%x|1,2,6,7|%s,%s,kms.example.org,kms.example.org|1|2|273|2|129\n", k.ID, k.Rand, alice, bob)
	if got, err := tshark.Output(); string(got) != want {
		t.Errorf("tshark read\n%s(%v), want\n%s", got, err, want)
	}
}
