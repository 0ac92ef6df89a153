package cases

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
)

func init() {
	mcdataSuite.add("5.6", 2, "CSK download, short data message with disposition", dataMessage)
}

// The parts of one message and its notification (TS 24.282 15.1).
const (
	sdsSignallingType = "application/vnd.3gpp.mcdata-signalling"
	sdsPayloadType    = "application/vnd.3gpp.mcdata-payload"

	sdsHeading    = "\x00\x38\x6d\x43\x80" + "conversation-id." + "the-message's-id"
	sdsSignalling = "\x01" + sdsHeading + "\x81" // DELIVERY
	sdsDelivered  = "\x05\x02" + sdsHeading
	sdsText       = "\x78\x00\x07\x01Gate 4"
)

// sdsCipher is AES-GCM under the DPCK (TS 33.180 F.1.5).
func sdsCipher(key mikey.Key) cipher.AEAD {
	kdf := hmac.New(sha256.New, key.Secret)
	kdf.Write([]byte("\x53" + string(key.ID.Bytes()) + "\x00\x04"))
	block, _ := aes.NewCipher(kdf.Sum(nil)[16:]) // the key has a valid size
	gcm, _ := cipher.NewGCMWithNonceSize(block, 16)
	return gcm
}

// sdsProtect writes a protected payload (TS 33.180 8.5.4).
func sdsProtect(key mikey.Key, messageType byte, plain string) string {
	iv := make([]byte, 16)
	rand.Read(iv)
	header := string([]byte{messageType | 0x40}) + sdsHeading[:5] + "\x00\x00\x00\x00\x00\x01" + string(iv) + string(key.ID.Bytes())
	return header + sdsElement(0, string(sdsCipher(key).Seal(nil, iv, []byte(plain), []byte(header))))
}

func sdsElement(id byte, value string) string {
	return string(binary.BigEndian.AppendUint16([]byte{id}, uint16(len(value)))) + value
}

// signalling returns a signalling part, in a protected run under the CSK.
func (u *dataUE) signalling(message string) sim.Part {
	if u.iut.Protected {
		message = sdsProtect(u.csk, message[0], message)
	}
	return sim.Part{Type: sdsSignallingType, Data: message}
}

// expectSignalling checks that a MESSAGE of the short data service comes from another
// user with that signalling, in a protected run under the CSK.
func (u *dataUE) expectSignalling(from *dataUE, want string) (m *sim.Message, info sim.Node) {
	r := u.iut
	m = u.Expect("MESSAGE").Has("To: <"+u.publicID+">", dataAsserted+".sds", sdsAcceptTag, sdsAcceptICSI, "P-Asserted-Identity")
	got := []byte(m.Part(sdsSignallingType).Data)
	if r.Protected {
		r.Require(len(got) > 35 && got[0] == want[0]|0x40 && got[11] == 1 && string(got[28:32]) == string(u.csk.ID.Bytes()) &&
			int(binary.BigEndian.Uint16(got[33:])) == len(got)-35, "the signalling is not under the CSK: %x", got)
		var err error
		got, err = sdsCipher(u.csk).Open(nil, got[12:28], got[35:], got[:32])
		r.Check(err == nil, "the signalling does not decrypt: %v", err)
	}
	sim.Equal(r.Run, "the signalling", string(got), want)
	m.Reply(200).Send()
	return m, m.XML(sim.DataInfoType).At("mcdata-Params").Is("mcdata-request-uri/mcdataURI", u.user).
		Is("mcdata-calling-user-id/mcdataURI", from.user)
}

func (u *dataUE) sendData(parts ...sim.Part) *sim.Message {
	return u.dialog().Request("MESSAGE", dataPreferred+".sds", sdsAcceptTag, sdsAcceptICSI).Send(parts...)
}

// payload returns the text, in a protected run under the key given.
func (u *dataUE) payload(key mikey.Key) sim.Part {
	if u.iut.Protected {
		return sim.Part{Type: sdsPayloadType, Data: "\x03\x01" + sdsElement(0x7a, sdsProtect(key, 3, sdsText))}
	}
	return sim.Part{Type: sdsPayloadType, Data: "\x03\x01" + sdsText}
}

// downloadCSK follows TS 24.282 7.3.7.
func (u *dataUE) downloadCSK() {
	r := u.iut
	renewal := r.operate(line.ServerRenewCSK, "user", u.mcpttID)
	m := u.Expect("MESSAGE").Has("To: <"+u.publicID+">", dataAccept, dataAsserted).Bodies(sim.MIKEYType)
	key := r.Open(m.Part(sim.MIKEYType).Data, mikey.CSK, u.site.DataPSI, u.user)
	r.Check(key.ID != u.csk.ID && string(key.Secret) != string(u.csk.Secret), "the CSK is the old one")
	m.Reply(200).Send()
	renewal.OK()
	u.csk, u.XMLKey = key, sim.NewXMLKey(key, u.user)
}

// dataMessage follows the purposes and the clauses, since the source has no procedure table.
func dataMessage(r *sim.Run) {
	operatorCan(r, line.ServerRenewCSK)
	a, b := startDataIUT(r)
	a.ready()
	b.ready()
	r.Omit("all", "the source ends before its procedure table, so the script follows the test purposes")

	r.Step("1", 1)
	if r.Protected {
		a.downloadCSK()
	} else { // the clause applies only to a client that has uploaded a CSK
		if !r.Attended() {
			r.Ask(line.ServerRenewCSK, "user", a.mcpttID).Refused()
		}
		r.Quiet(time.Second)
		if !r.Target.Protected {
			r.Unobserved("the download of a CSK, which needs a protected run")
		}
	}

	r.Step("2", 2)
	pck := r.NewKey(mikey.PCK)
	endToEnd := []sim.Part{a.payload(pck)}
	if r.Protected {
		endToEnd = append(endToEnd, sim.Part{Type: sim.MIKEYType, Data: string(r.Seal(pck, a.user, b.user))})
	}
	a.sendData(append(endToEnd, dataInfo(sim.El("request-type", "one-to-one-sds")), sim.Recipients(b.user),
		a.signalling(sdsSignalling))...).Expect(202)
	m, info := b.expectSignalling(a, sdsSignalling)
	info.Is("request-type", "one-to-one-sds").Lacks("mcdata-calling-group-id")
	for _, sent := range endToEnd {
		sim.Equal(r, sent.Type, m.Part(sent.Type).Data, sent.Data)
	}

	r.Step("3", 2)
	b.sendData(sim.Recipients(a.user), b.signalling(sdsDelivered)).Expect(202)
	m, _ = a.expectSignalling(b, sdsDelivered)
	m.Bodies(sim.DataInfoType, sdsSignallingType)
}
