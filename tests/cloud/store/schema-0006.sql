-- A store as the first release wrote it. Later ones must open it: never edit this file.
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0006');
CREATE TABLE alert_thresholds (
	pack_id VARCHAR(64) NOT NULL, 
	thresholds_json TEXT NOT NULL, 
	CONSTRAINT pk_alert_thresholds PRIMARY KEY (pack_id), 
	CONSTRAINT fk_alert_thresholds_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "alert_thresholds" VALUES('van','{"offline_s":600.0}');
CREATE TABLE "alerts" (
	id INTEGER NOT NULL, 
	pack_id VARCHAR(64), 
	kind VARCHAR(64) NOT NULL, 
	severity VARCHAR(16) NOT NULL, 
	message TEXT NOT NULL, 
	value DOUBLE, 
	threshold DOUBLE, 
	raised_ms BIGINT NOT NULL, 
	resolved_ms BIGINT, 
	CONSTRAINT pk_alerts PRIMARY KEY (id), 
	CONSTRAINT fk_alerts_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "alerts" VALUES(1,'van','imbalance','warning','Look at it',NULL,NULL,1797830938909,NULL);
INSERT INTO "alerts" VALUES(2,NULL,'ingest_down','critical','No ingest process is running',NULL,NULL,1797830900000,1797830930000);
CREATE TABLE batches (
	id INTEGER NOT NULL, 
	stretch_id BIGINT NOT NULL, 
	first_ms BIGINT NOT NULL, 
	last_ms BIGINT NOT NULL, 
	received_ms BIGINT NOT NULL, 
	payload BLOB NOT NULL, 
	CONSTRAINT pk_batches PRIMARY KEY (id)
);
INSERT INTO "batches" VALUES(1,1,2300000,2320000,1797830938897,X'010103000000010000009484537400CC03C0919CC7986802060000C0E19802A09C01020202B71700ACFD090000CAFC0600020000AE0300020000D0860300020000D00F00020000F02E0002A865515B6E83400CBC4AE56F1A419E2D5741D1CA220656DD07592F51AB88BB77204DA5AAFBE7B1673C3BBE93061E758859A96EEE14E4331B653F3AA17ABB2B0BCAD68BF1BA56CB2BA81D38F562A6966A5436982EA616E377BA49521B03D555412A39DBD0EB8227F301ACDC60FC6A34B6669464D0A9E4F508BD292509D9C4AE03C9306497C99F526DEFF917F4F122CE484A11022D2F2E573C895ACD1C5A7910FE6A5C92ED9EC2F35364601DA8A6F7FDDBFEB03BED090D28642836E5667B28305B96D5793EC3A138B77EE47F18B7E832F7A2C6DF40DC1DCBAA0893732065F1F826E709DE0CB26AB6D5E6001C0927F1C062705F5477EC54B0BBC719D61328DAECB1A2A0CE264502725D1375FC2CD07ADC088C13ECF1A4B04D3AC6E85E3AACA7F93C7F033EBBC503');
CREATE TABLE chunks (
	id INTEGER NOT NULL, 
	stretch_id BIGINT NOT NULL, 
	first_ms BIGINT NOT NULL, 
	last_ms BIGINT NOT NULL, 
	snapshots BLOB NOT NULL, 
	cells BLOB NOT NULL, 
	samples BLOB NOT NULL, 
	CONSTRAINT pk_chunks PRIMARY KEY (id), 
	CONSTRAINT fk_chunks_stretch_id FOREIGN KEY(stretch_id) REFERENCES stretches (id)
);
INSERT INTO "chunks" VALUES(1,1,0,2220000,X'01789CED96416EC3201045F73D066B37026C27B1AF5245089171826A630748D52ACADD3BA6496514165D37B032C3F8337A8B272EC4C0A7174E0E530FA4A505F17A0031B8F0AD8ED21E409C55D86923BAD12A6CBB900FB04E8F26D41D78AFCDC1CD752BDEB1B6A2AC2027E1462526B0024F18BCAE31EF6C2D182FC6AEC39F840CAD05B96D9D3E0CF2B7A8E42495F65F421E496BCE7D5F9061DC432FC0DA1133950C03CFAD169C765E1A053F1971ECDEEAEE7ED7F51E72940E6349536DABBADC54040F30C163E2DBEEFA7289A9F02516D6505C119B724B6FEB8921554B48E523A44D8644DAF51252FD0889B14C89B4DB25A54D82529D29E1F07489A949606A32261C3EB67742DF3CFB7BE614099C250CCEB3C2674E91C35942E26596F8CC29B2384B68BCCC1A0F8FCB25277EE7F187A7374BD06161B87F4427B237E7CF4C87AE785D602FA56C77FD06A779707E',X'01789C15C9410A80201040D1BBCC5A428D5A78950891982298D1D0318AE8EED95FBEFF80EC8C9E0B386BF59F823391840D8BE713DCD48FDAA858896605827C600E5273BB4B9BD6744373BC2423374B916E706BA082EF0751F81EC1',X'010ADF00000078019CC1A10D80301040D17F2D0EC30838B62124ACC2080C80E8307886C0A390DDA088C35C724D08EFF1EA065CFD88115182DA2E8C8075E213D4746004AC3BE212D4DEE2122CE11BC15AE635F14F53EA72A9CBA52E3F6218BEE03BC31A8018862FB8CAC000D03006FE0C0C000D13C0C4801500348CC172863A8018862F60636000681883C30C0C800D6BC00400CF1C5FD8');
CREATE TABLE commands (
	id VARCHAR(64) NOT NULL, 
	pack_id VARCHAR(64) NOT NULL, 
	version BIGINT NOT NULL, 
	status VARCHAR(16) NOT NULL, 
	origin VARCHAR(64) NOT NULL, 
	actor TEXT NOT NULL, 
	note TEXT NOT NULL, 
	created_ms BIGINT NOT NULL, 
	deadline_ms BIGINT NOT NULL, 
	settings_json TEXT NOT NULL, 
	restart_json TEXT, 
	model_hash VARCHAR(8), 
	previous_json TEXT, 
	previous_model_hash VARCHAR(8), 
	sends INTEGER DEFAULT '0' NOT NULL, 
	sent_ms BIGINT, 
	due_ms BIGINT, 
	delivered_ms BIGINT, 
	finished_ms BIGINT, 
	reason TEXT, 
	in_force_json TEXT, 
	CONSTRAINT pk_commands PRIMARY KEY (id), 
	CONSTRAINT fk_commands_model_hash FOREIGN KEY(model_hash) REFERENCES models (hash), 
	CONSTRAINT fk_commands_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id), 
	CONSTRAINT uq_commands_pack_id_version UNIQUE (pack_id, version)
);
INSERT INTO "commands" VALUES('e83de4eb56255817','van',1,'applied','tuner','tuner','Scripted.',1797830938812,1797838138812,'{"r_k":10.0,"q_soc_per_s":1e-6,"current_offset_a":0.0,"offset_sigma_a":0.0,"capacity_ah":null,"model_error_scale":0.0,"resistance_sigma":0.0,"offset_drift_a":0.0}','{"soc":0.5,"soc_sigma":0.0020757268546966003,"boot_id":1,"time_ms":1790000,"charge_uc":35800000000}',NULL,'{"r_k":0.01,"q_soc_per_s":1e-6,"current_offset_a":0.0,"offset_sigma_a":0.0,"capacity_ah":null,"model_error_scale":0.0,"resistance_sigma":0.0,"offset_drift_a":0.0}','94845374',0,NULL,NULL,1797830938843,1797830938843,NULL,'{"version":1,"settings":{"r_k":10.0,"q_soc_per_s":1e-6,"current_offset_a":0.0,"offset_sigma_a":0.0,"capacity_ah":null,"model_error_scale":0.0,"resistance_sigma":0.0,"offset_drift_a":0.0},"model_hash":"94845374"}');
INSERT INTO "commands" VALUES('830b58d7a29e0bab','van',2,'pending','manual','installer','',1797830938917,1797917338917,'{"r_k":5.0,"q_soc_per_s":1e-6,"current_offset_a":0.0,"offset_sigma_a":0.0,"capacity_ah":null,"model_error_scale":0.0,"resistance_sigma":0.0,"offset_drift_a":0.0}',NULL,NULL,'{"r_k":10.0,"q_soc_per_s":1e-6,"current_offset_a":0.0,"offset_sigma_a":0.0,"capacity_ah":null,"model_error_scale":0.0,"resistance_sigma":0.0,"offset_drift_a":0.0}','94845374',0,NULL,1797830938917,NULL,NULL,NULL,NULL);
CREATE TABLE counters (
	name VARCHAR(64) NOT NULL, 
	value BIGINT NOT NULL, 
	CONSTRAINT pk_counters PRIMARY KEY (name)
);
INSERT INTO "counters" VALUES('statuses_received',2);
INSERT INTO "counters" VALUES('batches_stored',13);
INSERT INTO "counters" VALUES('samples_stored',226);
INSERT INTO "counters" VALUES('tuning_pushes',1);
INSERT INTO "counters" VALUES('tuning_runs',1);
INSERT INTO "counters" VALUES('results_received',1);
CREATE TABLE events (
	id INTEGER NOT NULL, 
	time_ms BIGINT NOT NULL, 
	pack_id VARCHAR(64), 
	actor TEXT NOT NULL, 
	action VARCHAR(64) NOT NULL, 
	detail_json TEXT NOT NULL, 
	CONSTRAINT pk_events PRIMARY KEY (id), 
	CONSTRAINT fk_events_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "events" VALUES(1,1797830938698,'van','test','pack.created','{}');
INSERT INTO "events" VALUES(2,1797830938705,'van','test','model.registered','{"model_hash": "94845374", "previous_model_hash": null}');
INSERT INTO "events" VALUES(3,1797830938814,'van','tuner','command.created','{"command_id": "e83de4eb56255817", "origin": "tuner", "note": "Scripted.", "before": {"r_k": 0.01, "q_soc_per_s": 1e-06, "current_offset_a": 0.0, "offset_sigma_a": 0.0, "capacity_ah": null, "model_error_scale": 0.0, "resistance_sigma": 0.0, "offset_drift_a": 0.0}, "after": {"r_k": 10.0, "q_soc_per_s": 1e-06, "current_offset_a": 0.0, "offset_sigma_a": 0.0, "capacity_ah": null, "model_error_scale": 0.0, "resistance_sigma": 0.0, "offset_drift_a": 0.0}}');
INSERT INTO "events" VALUES(4,1797830938846,'van','device','command.applied','{"command_id": "e83de4eb56255817", "reason": null}');
INSERT INTO "events" VALUES(5,1797830938914,'van','installer','thresholds.changed','{"offline_s": 600.0}');
INSERT INTO "events" VALUES(6,1797830938915,NULL,'installer','token.created','{"name": "wall display", "role": "viewer"}');
INSERT INTO "events" VALUES(7,1797830938918,'van','installer','command.created','{"command_id": "830b58d7a29e0bab", "origin": "manual", "note": "", "before": {"r_k": 10.0, "q_soc_per_s": 1e-06, "current_offset_a": 0.0, "offset_sigma_a": 0.0, "capacity_ah": null, "model_error_scale": 0.0, "resistance_sigma": 0.0, "offset_drift_a": 0.0}, "after": {"r_k": 5.0, "q_soc_per_s": 1e-06, "current_offset_a": 0.0, "offset_sigma_a": 0.0, "capacity_ah": null, "model_error_scale": 0.0, "resistance_sigma": 0.0, "offset_drift_a": 0.0}}');
CREATE TABLE gaps (
	pack_id VARCHAR(64) NOT NULL, 
	stream BIGINT NOT NULL, 
	first_seq BIGINT NOT NULL, 
	last_seq BIGINT NOT NULL, 
	samples BIGINT, 
	cause TEXT NOT NULL, 
	reported_ms BIGINT NOT NULL, 
	CONSTRAINT pk_gaps PRIMARY KEY (pack_id, stream, first_seq), 
	CONSTRAINT fk_gaps_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "gaps" VALUES('van',2,1,2,7,'spool full',1797830938897);
CREATE TABLE health_sweeps (
	id INTEGER NOT NULL, 
	pack_id VARCHAR(64) NOT NULL, 
	boot_id BIGINT NOT NULL, 
	first_device_ms BIGINT NOT NULL, 
	last_device_ms BIGINT NOT NULL, 
	time_ms BIGINT NOT NULL, 
	measured_json TEXT, 
	combined_json TEXT, 
	curve_json TEXT, 
	CONSTRAINT pk_health_sweeps PRIMARY KEY (id), 
	CONSTRAINT fk_health_sweeps_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "health_sweeps" VALUES(1,'van',1,0,1000,1797830938903,'{"unix_s":1797830938.903,"duration_s":3600.0,"drawn_ah":4.0,"capacity_ah":5.4,"capacity_sigma_ah":0.05,"current_offset_a":0.0,"ah_per_offset_a":1.0,"resistance_ratio":1.1,"resistance_ratio_sigma":0.05,"model_hash":"6dc547a3","model_capacity_ah":6.0,"model_resistance_ohm":0.2}','{"unix_s":1797830938.903,"measurements":1,"fresh_ah":6.0,"capacity_ah":5.399999746485611,"capacity_sigma_ah":0.1346326821882534,"resistance_ratio":1.0999997250000693,"resistance_ratio_sigma":0.06103276793884735,"current_offset_a":2.160143898443475e-7,"current_offset_sigma_a":0.12000399753309562,"soh":0.8999999577476019,"soh_sigma":0.022438780364708897,"soh_eol":0.6666665258253397,"near_end_of_life":false}',NULL);
CREATE TABLE hindsights (
	pack_id VARCHAR(64) NOT NULL, 
	data_s DOUBLE NOT NULL, 
	offset_c DOUBLE, 
	likely_offset_c DOUBLE, 
	soc_parting_points DOUBLE, 
	bms_soc_parting_points DOUBLE, 
	anchor_json TEXT, 
	path_json TEXT NOT NULL, 
	CONSTRAINT pk_hindsights PRIMARY KEY (pack_id), 
	CONSTRAINT fk_hindsights_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "hindsights" VALUES('van',1800.0,0.0,0.0,0.0,NULL,'{"format_version":1,"restart":{"soc":0.5,"soc_sigma":0.002,"boot_id":1,"time_ms":1790000,"charge_uc":35800000000},"unix_ms":1790001790000,"data_s":1800.0,"model_hash":"94845374","capacity_ah":100.0,"offset_a":0.0,"offset_sigma_a":1.0}','{"format_version":1,"run_id":1,"unix_s":[1790001780.0,1790001790.0],"soc":[0.5,0.5],"soc_sigma":[0.002,0.002],"offset_a":0.0,"offset_sigma_a":1.0}');
CREATE TABLE leases (
	name VARCHAR(200) NOT NULL, 
	holder TEXT NOT NULL, 
	until_ms BIGINT NOT NULL, 
	CONSTRAINT pk_leases PRIMARY KEY (name)
);
CREATE TABLE listening (
	id INTEGER NOT NULL, 
	since_ms BIGINT NOT NULL, 
	until_ms BIGINT NOT NULL, 
	trouble TEXT NOT NULL, 
	trouble_until_ms BIGINT NOT NULL, 
	CONSTRAINT pk_listening PRIMARY KEY (id)
);
INSERT INTO "listening" VALUES(1,0,0,'',0);
CREATE TABLE models (
	hash VARCHAR(8) NOT NULL, 
	created_ms BIGINT NOT NULL, 
	body TEXT NOT NULL, 
	CONSTRAINT pk_models PRIMARY KEY (hash)
);
INSERT INTO "models" VALUES('94845374',1797830938703,'{"format_version":1,"kind":"thevenin","chemistry":"nmc","capacity_ah":100.0,"credit":"","soc":[0.0,1.0],"temperature_c":[25.0],"ocv_v":[[50.0,66.0]],"r0_ohm":[[0.01,0.01]],"branches":[{"tau_s":30.0,"r_ohm":[[0.005,0.005]],"saturation_a":null}],"hysteresis_v":null,"hysteresis_soc":0.035,"error_v":null,"soc_error":0.003,"full_v":null}');
CREATE TABLE pack_health (
	pack_id VARCHAR(64) NOT NULL, 
	searched_data_s DOUBLE DEFAULT '0' NOT NULL, 
	reason TEXT, 
	soh DOUBLE, 
	soh_sigma DOUBLE, 
	latest_json TEXT, 
	CONSTRAINT pk_pack_health PRIMARY KEY (pack_id), 
	CONSTRAINT fk_pack_health_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "pack_health" VALUES('van',0.0,NULL,8.99999957747601886381e-01,2.24387803647088969472e-02,'{"unix_s":1797830938.903,"measurements":1,"fresh_ah":6.0,"capacity_ah":5.399999746485611,"capacity_sigma_ah":0.1346326821882534,"resistance_ratio":1.0999997250000693,"resistance_ratio_sigma":0.06103276793884735,"current_offset_a":2.160143898443475e-7,"current_offset_sigma_a":0.12000399753309562,"soh":0.8999999577476019,"soh_sigma":0.022438780364708897,"soh_eol":0.6666665258253397,"near_end_of_life":false}');
CREATE TABLE packs (
	id VARCHAR(64) NOT NULL, 
	created_ms BIGINT NOT NULL, 
	model_hash VARCHAR(8), 
	model_capacity_ah DOUBLE, 
	last_seen_ms BIGINT, 
	online_until_ms BIGINT DEFAULT '0' NOT NULL, 
	status_json TEXT, 
	status_ms BIGINT, 
	in_force_json TEXT, 
	in_force_version BIGINT, 
	in_force_ms BIGINT, 
	r_k DOUBLE, 
	highest_version BIGINT DEFAULT '0' NOT NULL, 
	applied_version BIGINT DEFAULT '0' NOT NULL, 
	newest_ms BIGINT, 
	current_a DOUBLE, 
	voltage_v DOUBLE, 
	temperature_c DOUBLE, 
	soc DOUBLE, 
	soc_sigma DOUBLE, 
	bms_soc DOUBLE, 
	alarms_json TEXT, 
	cells_json TEXT, 
	cells_ms BIGINT, 
	samples BIGINT DEFAULT '0' NOT NULL, 
	batches BIGINT DEFAULT '0' NOT NULL, 
	duplicates BIGINT DEFAULT '0' NOT NULL, 
	malformed BIGINT DEFAULT '0' NOT NULL, 
	data_s DOUBLE DEFAULT '0' NOT NULL, 
	load_s DOUBLE DEFAULT '0' NOT NULL, 
	rest_s DOUBLE, 
	held_json TEXT DEFAULT '{}' NOT NULL, 
	stretch_id BIGINT, 
	CONSTRAINT pk_packs PRIMARY KEY (id), 
	CONSTRAINT fk_packs_model_hash FOREIGN KEY(model_hash) REFERENCES models (hash)
);
INSERT INTO "packs" VALUES('van',1797830938697,'94845374',100.0,1797830938897,1797839938861,'{"v":1,"online":true,"interval_s":3600.0,"estimator_host":"bms","alarms":[],"warnings":[],"counters":{}}',1797830938861,'{"version":1,"settings":{"r_k":10.0,"q_soc_per_s":1e-6,"current_offset_a":0.0,"offset_sigma_a":0.0,"capacity_ah":null,"model_error_scale":0.0,"resistance_sigma":0.0,"offset_drift_a":0.0},"model_hash":"94845374"}',1,1797830938840,10.0,2,1,1790002320000,80.25,57.125,21.5,0.25,0.01,0.3,NULL,'{"time_ms":2300000,"voltages_mv":[3601,null],"temperatures_c":[21.5],"extremes_only":false}',1790002320000,226,13,0,0,2260.0,2260.0,60.0,'{"2": [[0, 0]], "3": [[0, 0]]}',1);
CREATE TABLE rollups (
	stretch_id BIGINT NOT NULL, 
	width_ms BIGINT NOT NULL, 
	page BIGINT NOT NULL, 
	buckets BLOB NOT NULL, 
	CONSTRAINT pk_rollups PRIMARY KEY (stretch_id, width_ms, page), 
	CONSTRAINT fk_rollups_stretch_id FOREIGN KEY(stretch_id) REFERENCES stretches (id)
);
INSERT INTO "rollups" VALUES(1,20000,0,X'011B700000007801BDC1214E03511486D1EFDED714D1107048C6E1B058040633ED02D8033BA8ACEE0248A8ABA0F82ACC048D6A6A4955775033C9907410EF262F23FF73F857D514553541225A1E089C684F99D19B35044E744C1419BDED8422A3777DC7595573E644554D908896070227DA5366F4660D81131D1345466F3BA1C8E8399111399111399131CC889CC818660C33A2C7378244547D1BB9C430275A2D8C5C629833CC89BA5CDBE5DA2ED776B9B6CBB55DAE45E9B4416987D414AD5B944E1B9476484DD132940C2D43696448194A23436964283D6C50FA7846E9E513A5F7294AAB1F947E5F515ACF511A23D5A055A3B49EA33446AA41EA698ED2E5174AC9505A34285D5DA0747F839423E52899236528197F4DFF766F');
INSERT INTO "rollups" VALUES(1,160000,0,X'011B0E00000078017DC1B14D03311886E1F7B7E1A41084AEA3242D03B00212CD71A39049C80A542C4091FE16A08128ED5529E970670416D2F79F2C3F0FFFB6819ACD8013F076334EC03B506714E38413F04E912AA3D8AFA9328AAF87C09F6DE057C0DB0C38116F37D374A0CE28C689A653A4CA28F66BAA8CA2C733BC1ECFF07A3CA3CDF07A3CA3CD683316E6335460E1F60A15690B2CDC5DA2226D81B68097534E39E594534E886FC407E211718378431822220CD1210CD1213AC48478415C209E114F8811F18AE8101362407C22568823E21CF18EB846DC230C6188F8039C002510');
INSERT INTO "rollups" VALUES(1,1280000,0,X'011B0200000078017DC1316A02411480E17F32E91682602F8245EC527A05ABC532589923E402324D20A58D6D6A0BEDB70D1EC22E0B0B01C1C6CA4A7861E6916678B3DFC7BFCF2196714DF2B89784CCA623D9DE252173C2E6508B23C9EB972464CE1E934335152687BAAE8644D7F51396714DB2BC60DA74F43A6173A8C5915E678FC9A19A0A934305542B8A4C40FD88221350AD280A3CB6806A4551E0E9E729183C138D663789C8CDDF895EBE3B8928F878C0B67B236A0EBF1251D054F49A4E3085E40FA7AD6129');
INSERT INTO "rollups" VALUES(1,10240000,0,X'011B01000000780185C1A10DC2501440D10B4FFE1D484821C1A1F10C000ADD35F078C6E808DF379DA18E47509D81844082E7720E7FAC9EEF2F7E58276AC4752D6A0A542DA87B2E31E7DD0C737DA046DCA1474D81AA0595B81B2E71814B5CE002B738ED31DBE380B9CC51F5D5616A416D1AD4075E511CBD');
CREATE TABLE settings_marks (
	stretch_id BIGINT NOT NULL, 
	version BIGINT NOT NULL, 
	time_ms BIGINT NOT NULL, 
	model_hash VARCHAR(8) NOT NULL, 
	settings_json TEXT, 
	CONSTRAINT pk_settings_marks PRIMARY KEY (stretch_id, version), 
	CONSTRAINT fk_settings_marks_stretch_id FOREIGN KEY(stretch_id) REFERENCES stretches (id)
);
INSERT INTO "settings_marks" VALUES(1,0,0,'94845374','{"r_k":0.01,"q_soc_per_s":1e-6,"current_offset_a":0.0,"offset_sigma_a":0.0,"capacity_ah":null,"model_error_scale":0.0,"resistance_sigma":0.0,"offset_drift_a":0.0}');
INSERT INTO "settings_marks" VALUES(1,1,2000000,'94845374','{"r_k":10.0,"q_soc_per_s":1e-6,"current_offset_a":0.0,"offset_sigma_a":0.0,"capacity_ah":null,"model_error_scale":0.0,"resistance_sigma":0.0,"offset_drift_a":0.0}');
CREATE TABLE streams (
	pack_id VARCHAR(64) NOT NULL, 
	stream BIGINT NOT NULL, 
	held_json TEXT NOT NULL, 
	CONSTRAINT pk_streams PRIMARY KEY (pack_id, stream), 
	CONSTRAINT fk_streams_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "streams" VALUES('van',1,'[[0, 10]]');
CREATE TABLE stretches (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	pack_id VARCHAR(64) NOT NULL, 
	stream BIGINT NOT NULL, 
	boot_id BIGINT NOT NULL, 
	last_seq BIGINT NOT NULL, 
	first_ms BIGINT NOT NULL, 
	last_ms BIGINT NOT NULL, 
	anchor_ms BIGINT NOT NULL, 
	anchor_unix_ms BIGINT NOT NULL, 
	drift DOUBLE NOT NULL, 
	trusted BOOLEAN NOT NULL, 
	settings_version BIGINT NOT NULL, 
	CONSTRAINT fk_stretches_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "stretches" VALUES(1,'van',3,1,0,0,2320000,190000,1790000190000,0.0,1,1);
CREATE TABLE tokens (
	name VARCHAR(64) NOT NULL, 
	role VARCHAR(16) NOT NULL, 
	sha256 VARCHAR(64) NOT NULL, 
	created_ms BIGINT NOT NULL, 
	created_by TEXT NOT NULL, 
	CONSTRAINT pk_tokens PRIMARY KEY (name), 
	CONSTRAINT uq_tokens_sha256 UNIQUE (sha256)
);
INSERT INTO "tokens" VALUES('wall display','viewer','c4afaac67e1e5c2a2d578d8eee65b5abad08ae7dea98d619fd966250ea700609',1797830938914,'installer');
CREATE TABLE trials (
	command_id VARCHAR(64) NOT NULL, 
	pack_id VARCHAR(64) NOT NULL, 
	run_id BIGINT, 
	undoes VARCHAR(64), 
	data_s DOUBLE NOT NULL, 
	seen_status VARCHAR(16), 
	probation VARCHAR(16) NOT NULL, 
	due_load_s DOUBLE, 
	checks INTEGER NOT NULL, 
	CONSTRAINT pk_trials PRIMARY KEY (command_id), 
	CONSTRAINT fk_trials_command_id FOREIGN KEY(command_id) REFERENCES commands (id), 
	CONSTRAINT fk_trials_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "trials" VALUES('e83de4eb56255817','van',1,NULL,2000.0,NULL,'watching',3800.0,0);
INSERT INTO "trials" VALUES('830b58d7a29e0bab','van',NULL,NULL,2260.0,'pending','none',NULL,0);
CREATE TABLE tuning_runs (
	id INTEGER NOT NULL, 
	pack_id VARCHAR(64) NOT NULL, 
	kind VARCHAR(16) NOT NULL, 
	status VARCHAR(16) NOT NULL, 
	author TEXT NOT NULL, 
	requested BOOLEAN NOT NULL, 
	created_ms BIGINT NOT NULL, 
	attempts INTEGER NOT NULL, 
	claimed_until_ms BIGINT, 
	finished_ms BIGINT, 
	data_s DOUBLE, 
	decision VARCHAR(16), 
	cause VARCHAR(64), 
	reason TEXT, 
	before_json TEXT, 
	proposal_json TEXT, 
	suggestion VARCHAR(16), 
	reviewer TEXT, 
	command_id VARCHAR(64), 
	evidence_json TEXT, 
	CONSTRAINT pk_tuning_runs PRIMARY KEY (id), 
	CONSTRAINT fk_tuning_runs_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "tuning_runs" VALUES(1,'van','tune','done','tuner',0,1797830938747,1,NULL,1797830938821,2000.0,'push','improved','Scripted.','{"settings":{"r_k":0.01,"q_soc_per_s":1e-6,"current_offset_a":0.0,"offset_sigma_a":0.0,"capacity_ah":null,"model_error_scale":0.0,"resistance_sigma":0.0,"offset_drift_a":0.0},"model_hash":"94845374"}','{"settings":{"r_k":10.0,"q_soc_per_s":1e-6,"current_offset_a":0.0,"offset_sigma_a":0.0,"capacity_ah":null,"model_error_scale":0.0,"resistance_sigma":0.0,"offset_drift_a":0.0},"model_hash":"94845374"}',NULL,NULL,'e83de4eb56255817','{"format_version":1,"samples":180,"data_s":1790.0,"score_before_points":null,"score_after_points":null,"gain_points":1.0,"residual_before_v":null,"residual_after_v":null,"candidates":[],"unix_s":[1790001780.0,1790001790.0],"paths":[]}');
CREATE TABLE tuning_states (
	pack_id VARCHAR(64) NOT NULL, 
	mode VARCHAR(16), 
	r_k_only BOOLEAN, 
	released_version BIGINT NOT NULL, 
	due_load_s DOUBLE, 
	due_data_s DOUBLE, 
	undecided_runs INTEGER NOT NULL, 
	quiet_runs INTEGER NOT NULL, 
	decided_data_s DOUBLE NOT NULL, 
	pushed_data_s DOUBLE, 
	CONSTRAINT pk_tuning_states PRIMARY KEY (pack_id), 
	CONSTRAINT fk_tuning_states_pack_id FOREIGN KEY(pack_id) REFERENCES packs (id)
);
INSERT INTO "tuning_states" VALUES('van',NULL,NULL,0,5600.0,NULL,0,0,2000.0,2000.0);
CREATE TABLE webhook_outbox (
	id INTEGER NOT NULL, 
	alert_id BIGINT NOT NULL, 
	created_ms BIGINT NOT NULL, 
	due_ms BIGINT NOT NULL, 
	attempts INTEGER NOT NULL, 
	body TEXT NOT NULL, 
	CONSTRAINT pk_webhook_outbox PRIMARY KEY (id)
);
CREATE INDEX ix_batches_stretch_id_last_ms_first_ms_received_ms ON batches (stretch_id, last_ms, first_ms, received_ms);
CREATE INDEX ix_commands_due_ms ON commands (due_ms);
CREATE INDEX ix_events_pack_id_id ON events (pack_id, id);
CREATE INDEX ix_stretches_pack_id ON stretches (pack_id);
CREATE INDEX ix_chunks_stretch_id_last_ms_first_ms ON chunks (stretch_id, last_ms, first_ms);
CREATE INDEX ix_tuning_runs_pack_id_id ON tuning_runs (pack_id, id);
CREATE INDEX ix_tuning_runs_status ON tuning_runs (status);
CREATE INDEX ix_tuning_runs_suggestion ON tuning_runs (suggestion);
CREATE INDEX ix_trials_pack_id ON trials (pack_id);
CREATE INDEX ix_trials_probation ON trials (probation);
CREATE INDEX ix_trials_seen_status ON trials (seen_status);
CREATE INDEX ix_webhook_outbox_alert_id ON webhook_outbox (alert_id);
CREATE INDEX ix_health_sweeps_pack_id_time_ms ON health_sweeps (pack_id, time_ms);
CREATE INDEX ix_alerts_pack_id_id ON alerts (pack_id, id);
CREATE INDEX ix_alerts_resolved_ms ON alerts (resolved_ms);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('stretches',1);
COMMIT;
