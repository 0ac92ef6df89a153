package kms

import (
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/xmlext"
)

// A Request is a KmsRequest. Clients send one only with the security extension.
type Request struct {
	ID         string    `xmlio:"@Id"`
	_          struct{}  `xmlio:"@Version,default=1.1.0"`
	UserURI    string    `xmlio:"UserUri,always"`
	KMSURI     string    `xmlio:"KmsUri,always"`
	Time       time.Time `xmlio:"Time,always"`
	ClientID   string    `xmlio:"ClientId"`
	DeviceID   string    `xmlio:"DeviceId"`
	RequestURL string    `xmlio:"ClientReqUrl,always"`
	Error      *Error    `xmlio:"ClientError"`

	// The IDs, in base64, of the keys of the [Security] that fills them in.
	TransportKeyID string `xmlio:"ext:TrK-ID"`
	SignatureKeyID string `xmlio:"ext:Signature-ID"`

	Extra *xmlext.Extra
}

// A Response is a KmsResponse. It has one of Init, KeyProv, CertCache and Error.
type Response struct {
	ID         string     `xmlio:"@Id"`
	_          struct{}   `xmlio:"@Version,default=1.0.0"`
	UserURI    string     `xmlio:"UserUri,always"`
	KMSURI     string     `xmlio:"KmsUri,always"`
	Time       time.Time  `xmlio:"Time,always"`
	KMSID      string     `xmlio:"KmsId"`
	RequestURL string     `xmlio:"ClientReqUrl,always"`
	Init       *Init      `xmlio:"KmsMessage/KmsInit"`
	KeyProv    *KeyProv   `xmlio:"KmsMessage/KmsKeyProv"`
	CertCache  *CertCache `xmlio:"KmsMessage/KmsCertCache"`
	Error      *Error     `xmlio:"KmsError"`

	// The IDs, in base64, of the keys of the [Security] that fills them in.
	TransportKeyID string `xmlio:"ext:TrK-ID"`
	SignatureKeyID string `xmlio:"ext:Signature-ID"`

	Extra *xmlext.Extra
}

// An Error is a failure that one side reports to the other.
type Error struct {
	Code    int    `xmlio:"ErrorCode,always"`
	Message string `xmlio:"ErrorMsg,always"`
}

func (e *Error) Error() string { return fmt.Sprintf("kms: error %d: %.200q", e.Code, e.Message) }

// Init gives a client the certificate of its home KMS.
type Init struct {
	_                struct{}     `xmlio:"@Version,default=1.0.0"`
	_                struct{}     `xmlio:"@xsi:type"`
	Certificate      Certificate  `xmlio:"KmsCertificate,required,also=SignedKmsCertificate/KmsCertificate"`
	NewTransportKeys []KeyContent `xmlio:"NewTransportKey"`
	NewIntegrityKeys []KeyContent `xmlio:"NewIntegrityKey"`
}

// KeyProv gives a client its private keys.
type KeyProv struct {
	_                struct{}     `xmlio:"@Version,default=1.0.0"`
	_                struct{}     `xmlio:"@xsi:type"`
	KeySets          []KeySet     `xmlio:"KmsKeySet"`
	NewTransportKeys []KeyContent `xmlio:"NewTransportKey"`
	NewIntegrityKeys []KeyContent `xmlio:"NewIntegrityKey"`
}

// CertCache gives a client the certificates of its own and other KMSs.
type CertCache struct {
	_                  struct{}            `xmlio:"@Version,default=1.0.0"`
	Number             *uint64             `xmlio:"@CacheNum"`
	SignedCertificates []SignedCertificate `xmlio:"SignedKmsCertificate"`
	Certificates       []Certificate       `xmlio:"KmsCertificate"`
}

// A SignedCertificate is a certificate with its issuer's signature, which is kept in
// Extra and not checked: it is trusted as the response that holds it is.
type SignedCertificate struct {
	Certificate Certificate `xmlio:"KmsCertificate,required"`
	Extra       *xmlext.Extra
}

// A Role says whether a certificate is that of the client's own KMS.
type Role string

// The roles of TS 33.180 D.3.2.2.
const (
	Root     Role = "Root"
	External Role = "External"
)

func (r Role) String() string { return string(r) }

// A Certificate is the public keys and parameters of a KMS.
type Certificate struct {
	_               struct{}  `xmlio:"@Version,default=1.1.0"`
	Role            Role      `xmlio:"@Role"`
	SecurityGateway bool      `xmlio:"@IsSecurityGateway"`
	URI             string    `xmlio:"CertUri"`
	KMSURI          string    `xmlio:"KmsUri,required"`
	Issuer          string    `xmlio:"Issuer"`
	ValidFrom       time.Time `xmlio:"ValidFrom"`
	ValidTo         time.Time `xmlio:"ValidTo"`
	Revoked         bool      `xmlio:"Revoked"`
	UserIDFormat    string    `xmlio:"UserIdFormat,default=2"`
	KeyPeriod       uint64    `xmlio:"UserKeyPeriod,always"` // seconds
	KeyOffset       uint64    `xmlio:"UserKeyOffset,always"`
	EncryptionKey   []byte    `xmlio:"PubEncKey,required"`  // SAKKE's Z
	SigningKey      []byte    `xmlio:"PubAuthKey,required"` // ECCSI's KPAK
	ParameterSet    *uint8    `xmlio:"ParameterSet"`
	Domains         []string  `xmlio:"KmsDomainList/KmsDomain"`
	Extra           *xmlext.Extra
}

// A KeySet is the private keys of one identity for one key period.
type KeySet struct {
	_              struct{}   `xmlio:"@Version,default=1.1.0"`
	KMSURI         string     `xmlio:"KmsUri,required"`
	CertificateURI string     `xmlio:"CertUri"`
	Issuer         string     `xmlio:"Issuer"`
	UserURI        string     `xmlio:"UserUri,required"`
	UserID         string     `xmlio:"UserID,always"` // the UID in base64, or from some senders in hex; readers recompute it
	ValidFrom      time.Time  `xmlio:"ValidFrom"`
	ValidTo        time.Time  `xmlio:"ValidTo"`
	Period         uint64     `xmlio:"KeyPeriodNo,always"`
	Revoked        bool       `xmlio:"Revoked"`
	DecryptKey     KeyContent `xmlio:"UserDecryptKey,always"`    // SAKKE's RSK
	SigningKey     KeyContent `xmlio:"UserSigningKeySSK,always"` // ECCSI's SSK
	Token          KeyContent `xmlio:"UserPubTokenPVT,always"`   // ECCSI's PVT
	Extra          *xmlext.Extra
}

// KeyContent is a key in the clear, or wrapped under a transport key.
type KeyContent struct {
	_       struct{}     `xmlio:"@xsi:type"`
	Plain   mikey.Secret `xmlio:"."`
	Wrapped *WrappedKey  `xmlio:"xenc:EncryptedKey"`

	// ID is that of a new transport or integrity key, while it is in the clear.
	ID mikey.KeyID
}

// A WrappedKey is a private key encrypted under a transport key, so that an HTTP proxy cannot read it. In XML it
// is an xenc EncryptedKey.
type WrappedKey struct {
	Algorithm   string `xmlio:"EncryptionMethod/@Algorithm"`
	KeyName     string `xmlio:"ds:KeyInfo/KeyName"` // the transport key's ID in base64
	Ciphertext  []byte `xmlio:"CipherData/CipherValue,base64,always"`
	CarriedName string `xmlio:"CarriedKeyName"` // the wrapped key's own ID in base64, if it has one
}
