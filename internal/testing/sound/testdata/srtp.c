// srtp open|seal KEY MKI: passes RTP packets through libsrtp's AEAD_AES_128_GCM, one a line in hex.
// KEY is the master key and then the salt.
#include <srtp2/srtp.h>
#include <stdio.h>
#include <string.h>

static int unhex(const char *text, unsigned char *out) {
	int n = 0;
	while (sscanf(text + 2 * n, "%2hhx", out + n) == 1)
		n++;
	return n;
}

int main(int argc, char **argv) {
	static unsigned char key[64], mki[64], packet[2048];
	static char line[3000];
	if (argc != 4)
		return 2;
	int seal = strcmp(argv[1], "seal") == 0;
	unhex(argv[2], key);
	srtp_master_key_t master = {.key = key, .mki_id = mki, .mki_size = unhex(argv[3], mki)}, *keys[] = {&master};
	srtp_policy_t policy = {.ssrc.type = seal ? ssrc_any_outbound : ssrc_any_inbound, .keys = keys, .num_master_keys = 1};
	srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
	srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);

	srtp_t session;
	srtp_err_status_t status = srtp_init();
	if (!status)
		status = srtp_create(&session, &policy);
	while (!status && scanf("%2999s", line) == 1) {
		int size = unhex(line, packet);
		status = seal ? srtp_protect_mki(session, packet, &size, 1, 0) : srtp_unprotect_mki(session, packet, &size, 1);
		for (int i = 0; i < size; i++)
			printf("%02x", packet[i]);
		printf("\n");
	}
	if (status)
		fprintf(stderr, "status %d\n", status);
	return status != 0;
}
