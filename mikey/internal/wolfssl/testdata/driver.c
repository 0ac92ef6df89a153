// Runs one wolfSSL SAKKE or ECCSI operation. Arguments after the first and the
// results, one a line, are hexadecimal. A refusal exits 1; bad usage exits 2.
#include <wolfssl/options.h>
#include <wolfssl/wolfcrypt/eccsi.h>
#include <wolfssl/wolfcrypt/sakke.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CAPACITY = 2048, MAX_ARGUMENTS = 5, SAKKE_POINT = 257 };

typedef struct {
  byte data[CAPACITY];
  word32 size;
} octets;

static WC_RNG rng;
static SakkeKey sakke;
static EccsiKey eccsi;
static ecc_point *point;
static mp_int ssk;
static octets out = {.size = CAPACITY};

static void check(int status, const char *what) {
  if (status == 0) return;
  fprintf(stderr, "%s: %d\n", what, status);
  exit(1);
}
#define CHECK(call) check(call, #call)

static void emit(void) {
  for (word32 i = 0; i < out.size; i++) printf("%02x", out.data[i]);
  putchar('\n');
  out.size = CAPACITY;
}

// id -> z, Z, RSK
static void sakke_kms(octets *in) {
  CHECK(wc_MakeSakkeKey(&sakke, &rng));
  CHECK(wc_ExportSakkePrivateKey(&sakke, out.data, &out.size));
  emit();
  CHECK(wc_ExportSakkePublicKey(&sakke, out.data, &out.size, 0));
  emit();
  CHECK(wc_MakeSakkeRsk(&sakke, in[0].data, in[0].size, point));
  CHECK(wc_EncodeSakkeRsk(&sakke, point, out.data, &out.size, 0));
  emit();
}

// Z, id, SSV -> R, H
static void sakke_seal(octets *in) {
  word16 size = SAKKE_POINT;
  CHECK(wc_ImportSakkePublicKey(&sakke, in[0].data, in[0].size, 0));
  CHECK(wc_SetSakkeIdentity(&sakke, in[1].data, in[1].size));
  CHECK(wc_MakeSakkeEncapsulatedSSV(&sakke, WC_HASH_TYPE_SHA256, in[2].data, in[2].size, out.data, &size));
  out.size = size;
  emit();
  out = in[2];
  emit();
}

// Z, id, RSK, R, H -> SSV
static void sakke_open(octets *in) {
  int valid = 0;
  CHECK(wc_ImportSakkePublicKey(&sakke, in[0].data, in[0].size, 0));
  CHECK(wc_DecodeSakkeRsk(&sakke, in[2].data, in[2].size, point));
  CHECK(wc_ValidateSakkeRsk(&sakke, in[1].data, in[1].size, point, &valid));
  CHECK(!valid);
  CHECK(wc_SetSakkeIdentity(&sakke, in[1].data, in[1].size));
  CHECK(wc_SetSakkeRsk(&sakke, point, NULL, 0));
  out = in[4];
  CHECK(wc_DeriveSakkeSSV(&sakke, WC_HASH_TYPE_SHA256, out.data, out.size, in[3].data, in[3].size));
  emit();
}

// id -> KSAK, KPAK, SSK, PVT
static void eccsi_kms(octets *in) {
  CHECK(wc_MakeEccsiKey(&eccsi, &rng));
  CHECK(wc_ExportEccsiPrivateKey(&eccsi, out.data, &out.size));
  emit();
  CHECK(wc_ExportEccsiPublicKey(&eccsi, out.data, &out.size, 0));
  emit();
  CHECK(wc_MakeEccsiPair(&eccsi, &rng, WC_HASH_TYPE_SHA256, in[0].data, in[0].size, &ssk, point));
  CHECK(wc_EncodeEccsiSsk(&eccsi, &ssk, out.data, &out.size));
  emit();
  CHECK(wc_EncodeEccsiPvt(&eccsi, point, out.data, &out.size, 0));
  emit();
}

static void set_signer(octets *kpak, octets *id) {
  byte hs[WC_MAX_DIGEST_SIZE], size = sizeof hs;
  CHECK(wc_ImportEccsiPublicKey(&eccsi, kpak->data, kpak->size, 0));
  CHECK(wc_HashEccsiId(&eccsi, WC_HASH_TYPE_SHA256, id->data, id->size, point, hs, &size));
  CHECK(wc_SetEccsiHash(&eccsi, hs, size));
}

// KPAK, id, SSK, PVT, message -> signature
static void eccsi_sign(octets *in) {
  int valid = 0;
  CHECK(wc_DecodeEccsiSsk(&eccsi, in[2].data, in[2].size, &ssk));
  CHECK(wc_DecodeEccsiPvt(&eccsi, in[3].data, in[3].size, point));
  set_signer(&in[0], &in[1]);
  CHECK(wc_ValidateEccsiPair(&eccsi, WC_HASH_TYPE_SHA256, in[1].data, in[1].size, &ssk, point, &valid));
  CHECK(!valid);
  CHECK(wc_SetEccsiPair(&eccsi, &ssk, point));
  CHECK(wc_SignEccsiHash(&eccsi, &rng, WC_HASH_TYPE_SHA256, in[4].data, in[4].size, out.data, &out.size));
  emit();
}

// KPAK, id, message, signature -> nothing
static void eccsi_verify(octets *in) {
  int valid = 0;
  CHECK(wc_DecodeEccsiPvtFromSig(&eccsi, in[3].data, in[3].size, point));
  set_signer(&in[0], &in[1]);
  CHECK(wc_VerifyEccsiHash(&eccsi, WC_HASH_TYPE_SHA256, in[2].data, in[2].size, in[3].data, in[3].size, &valid));
  CHECK(!valid);
}

static const struct {
  const char *name;
  int arguments;
  void (*run)(octets *);
} operations[] = {
    {"sakke-kms", 1, sakke_kms}, {"sakke-seal", 3, sakke_seal}, {"sakke-open", 5, sakke_open},
    {"eccsi-kms", 1, eccsi_kms}, {"eccsi-sign", 5, eccsi_sign}, {"eccsi-verify", 4, eccsi_verify},
};

int main(int argc, char **argv) {
  static octets in[MAX_ARGUMENTS];
  if (argc < 2 || argc > 2 + MAX_ARGUMENTS) return 2;
  for (int i = 2; i < argc; i++) {
    octets *o = &in[i - 2];
    o->size = strlen(argv[i]) / 2;
    if (o->size > CAPACITY) return 2;
    for (word32 j = 0; j < o->size; j++)
      if (sscanf(argv[i] + 2 * j, "%2hhx", &o->data[j]) != 1) return 2;
  }

  CHECK(wolfCrypt_Init());
  CHECK(wc_InitRng(&rng));
  CHECK(wc_InitSakkeKey_ex(&sakke, 128, ECC_SAKKE_1, NULL, INVALID_DEVID));
  CHECK(wc_InitEccsiKey(&eccsi, NULL, INVALID_DEVID));
  CHECK(mp_init(&ssk));
  point = wc_ecc_new_point();
  for (size_t i = 0; i < sizeof operations / sizeof *operations; i++) {
    if (strcmp(argv[1], operations[i].name) == 0 && argc == 2 + operations[i].arguments) {
      operations[i].run(in);
      return 0;
    }
  }
  return 2;
}
